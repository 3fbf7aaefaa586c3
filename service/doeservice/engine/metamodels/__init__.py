"""Metamodels: cheap approximations of a simulator's response, with their uncertainty.

- `base`: `MetamodelOptions`, the interface that every kind of metamodel implements.
- `predictor`: what a fitted metamodel of any kind can do.
- `draws`: posterior draws, through which analyses count a metamodel's own error.
- `formula`: the exported form of a fitted metamodel.
- `polynomial`: regression metamodels.
- `kriging`: Gaussian process metamodels. Their parameters are estimated in `kriging/reml.py`, and
  `kriging/crn.py` models the effect of common random numbers.
- `auto`: the choice between those two kinds by cross-validation.
- `sparse_regression`: stepwise selection among more columns than rows, for screening.
- `failure_classifier`: where runs succeed, learnt from where they have failed.
- `validation`: whether a fitted metamodel can be trusted.
"""
