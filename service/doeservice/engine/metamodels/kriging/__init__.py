"""Kriging (Gaussian process regression): the response as a trend plus a Gaussian process.

Entry points:

- `options`: `KrigingOptions`, with which a user asks for a Kriging metamodel.
- `fit`: the steps from the data to a fitted model, its report and its diagnostics.
- `surrogate`: the default model, for the sequential methods that choose scenarios with it.

The parts of a fit:

- `training`: the rescaled data, the noise of each estimate and the trend.
- `crn`: the correlation that common random numbers put into the noise. The seeds themselves are
  assigned in `engine/replication/seeds.py`.
- `..gaussian_process`, beside this package: the correlation functions and the Kriging equations.
- `hyperparameters`: the vector of parameters, with its bounds and its prior.
- `reml`: restricted maximum likelihood (REML), which estimates that vector.
- `model_selection`: the choice of the kernel's structure.
- `transform_selection`: fits on a transformed scale, and the choice of that scale.
- `variogram` and `detrending`: the classic alternatives to REML and universal Kriging.
- `calibration`: the width of the intervals, by cross-validation or by bootstrap.
- `model`, `predictor` and `report`: the fitted model, its predictions and what users read.
"""
