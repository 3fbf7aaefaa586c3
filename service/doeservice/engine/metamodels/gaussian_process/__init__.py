"""The algebra of a Gaussian process, which Kriging shares with the checks for outliers and jumps.

- `kernels`: the correlation functions, input warping and additive components.
- `system`: the Kriging equations for given correlations.
"""
