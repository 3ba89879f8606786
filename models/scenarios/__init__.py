"""Whole courses of the weather at a point, and the days and chances that follow from them. Free of Numba."""
