"""Designs that spread their scenarios over the whole region.

The methods are in `latin_hypercube`, `sobol`, `maximin` and `minimax`. Other packages construct
Latin hypercubes with `hypercube`, which takes its values from `strata` and improves their pairing
by `swaps`. `covering` computes the covering radius, and `duplicates` removes repeated points.
"""
