"""The default method: VT-MOS over experts that are themselves calibrated online. docs/adaptive.md explains it.

A forecast passes through these modules in turn:

    consensus      takes each expert's bias off, and averages the experts
    predictors     lists what may tell today's error of that consensus, with more from `sharing`
    ridge          regresses the error, and the size of the error, on those predictors
    calibration    turns the results into one distribution for the regression, and one for each expert
    blend          mixes these components by VT-MOS

`first_guess` runs the first two steps, and `method` the rest. When the observation comes, `evidence` updates the
`track_record` and the regressions. `storage` keeps the states and forecasts of earlier runs readable.

The *error scale* is a mean absolute error. Most thresholds are multiples of it, so that they suit any variable.
A constant that is called a *guess* has no derivation and no recorded fit. All that is known of such constants is that
together they give the scores in docs/skill.md. docs/adaptive.md says how to try other values.
"""

from models.adaptive.method import Adaptive

__all__ = ["Adaptive"]
