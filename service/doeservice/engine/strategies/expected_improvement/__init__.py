"""Global optimization by expected improvement (Jones, Schonlau and Welch 1998).

The entry point is `method.ExpectedImprovement`. `surrogates` fits the Kriging models, `acquisition`
defines the acquisition function, and `proposer` chooses scenarios by it.
"""
