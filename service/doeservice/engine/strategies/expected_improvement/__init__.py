"""Global optimization by expected improvement (Jones, Schonlau and Welch 1998).

The entry point is `method.ExpectedImprovement`. `surrogates` fits the Kriging models, `acquisition`
chooses new scenarios by them, and `trust_region` says where to look.
"""
