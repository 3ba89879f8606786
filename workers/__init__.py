"""Everything that reads sources, issues forecasts and learns from observations."""
