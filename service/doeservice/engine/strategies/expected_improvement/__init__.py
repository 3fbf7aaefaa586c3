"""Global optimization by expected improvement (Jones, Schonlau and Welch 1998).

The entry point is `method.ExpectedImprovement`. `surrogates` fits the Kriging models, `acquisition`
chooses new scenarios by them, and `phases` decides where to look: anywhere, in the `trust_region`,
or in another basin (`restarts`).
"""
