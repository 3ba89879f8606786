"""The stored form of states and forecasts, which later runs must read whatever has changed in between."""
