"""Wording that messages and reports share."""


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def with_units(figure: str, units: str) -> str:
    """A figure followed by its unit. A pure number has none."""
    return figure if units == "1" else f"{figure} {units}"
