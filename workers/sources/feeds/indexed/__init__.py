"""Feeds whose runs are GRIB files with an index beside each."""
