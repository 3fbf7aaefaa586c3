"""Optimal designs: the scenarios that estimate a given polynomial best.

The entry point is `method.Optimal`. `problem` describes the polynomial and the region, which
`feasible_points` samples. `search` runs the coordinate `exchange` from many starts, and `variance`
measures the efficiency of the result.
"""
