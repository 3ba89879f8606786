"""Ready-made configurations, and the cities that the paper scores."""

from importlib import resources

from adaweather.errors import InputError, suggest

INDIA_CITIES = {
    "Delhi": (28.61, 77.21),
    "Mumbai": (19.08, 72.88),
    "Chennai": (13.08, 80.27),
    "Kolkata": (22.57, 88.36),
    "Bangalore": (12.97, 77.59),
    "Hyderabad": (17.39, 78.49),
    "Ahmedabad": (23.02, 72.57),
    "Pune": (18.52, 73.86),
    "Jaipur": (26.91, 75.79),
    "Lucknow": (26.85, 80.95),
}


def read_preset(name: str) -> str:
    """The text of a preset's configuration file."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    presets = {file.name.removesuffix(".toml"): file for file in files if file.name.endswith(".toml")}
    if name not in presets:
        raise InputError(f"There is no preset {name!r}. {suggest(name, presets)}")
    return presets[name].read_text(encoding="utf-8")
