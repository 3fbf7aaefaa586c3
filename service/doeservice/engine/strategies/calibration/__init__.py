"""Calibration: the values of the factors at which the simulator matches measurements.

The entry point is `method.Calibration`.

- `targets` and `residuals`: the measurements, and how far each scenario is from them.
- `metamodel`: Kriging for the residuals, most accurate where they are small.
- `prior`, `least_squares` and `posterior`: the best fit on that metamodel, and the plausible ones.
- `proposer`: the choice of new scenarios.
- `measurement_errors`: the size and the correlation of the errors, from the residuals.
- `agreement`, `identifiability` and `findings`: what is reported.
"""
