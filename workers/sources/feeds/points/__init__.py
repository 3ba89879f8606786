"""Feeds for a few places: Open-Meteo's forecasts and ERA5, and airports' reports. All go through one cache."""
