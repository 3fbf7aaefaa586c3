"""Random points that follow the factors' distributions and satisfy the constraints.

The entry point is `sampler.Sampler`. `marginals` maps probabilities to factor values, `moves` moves
points without leaving the region, `projection` brings them onto its equalities, and `cells`
enumerates a region whose factors are all discrete. `copula` makes factors vary together.
"""
