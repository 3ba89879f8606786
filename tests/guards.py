"""Bounds that pin today's result, as opposed to targets that the result has to reach."""


def regression_guard(measured, *, margin):
    """The bound that lies `margin` above a figure that was once measured, or below it if the margin is negative.

    Passing it shows that nothing has got worse, and says nothing of whether the figure is good.
    """
    return measured + margin
