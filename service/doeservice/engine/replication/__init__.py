"""Replication: the seeds of a scenario's runs, their number, and the estimates from them.

Seeds:

- `seeds` assigns independent seeds, common random numbers (CRN) or antithetic pairs to new runs.
  The correlation that common random numbers cause is modelled in `engine/metamodels/kriging/crn.py`
  and in `engine/metamodels/polynomial/covariance.py`.
- `schruben_margolin` splits a design into a common and an antithetic block.

The number of runs:

- `stopping_rule` decides when a scenario has been replicated enough.

Estimation:

- `samples` turns a scenario's runs into independent observations, with the ratio, quantile and
  control variate formulas in `estimators`.
- `estimates` reports each response's estimate, with a confidence interval from `intervals`, the
  independence test in `von_neumann`, and the gains in `variance_reduction`.
- `trace_driven` validates a simulator against the real system.
"""
