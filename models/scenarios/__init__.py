"""Whole courses of the weather at a point, and the days and chances that follow from them.

`dependence` describes how errors move together, and `learning` fits that to past runs. `drawing` turns it and the
served quantiles into scenarios, which `physics` makes consistent with each other. `windows` and `conditions` sum
scenarios up, and `scores` verifies them. The API imports this package, so it must stay free of Numba.
"""
