"""From forecasts and observations to scored cases, and from those to sums."""
