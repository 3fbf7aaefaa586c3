"""Metamodels: cheap approximations of a simulator's response, with their uncertainty.

- `base`: `MetamodelOptions`, the interface that every kind of metamodel implements.
- `fit_result`: what a fit of any kind returns.
- `bounds`, `outliers` and `jumps`: what `base` adds to the fits of every kind.
- `transforms`: the scales on which Kriging may model a response.
- `predictor`: what a fitted metamodel of any kind can do.
- `draws`: posterior draws, through which analyses count a metamodel's own error.
- `formula`: the exported form of a fitted metamodel.
- `polynomial`: regression metamodels.
- `kriging`: Gaussian process metamodels. Their parameters are estimated in `kriging/reml.py`, and
  `kriging/crn.py` models the effect of common random numbers.
- `gaussian_process`: the kernels and equations that Kriging and the checks of all kinds share.
- `auto`: the choice between those two kinds by cross-validation.
- `curves`: the metamodel of a series, by principal components and Kriging.
- `sparse_regression`: stepwise selection among more columns than rows, for screening.
- `failure_classifier`: where runs succeed, learnt from where they have failed.
- `feasibility_classifier`: the border of the scenarios that the simulator allows.
- `validation`: whether a fitted metamodel can be trusted.
"""
