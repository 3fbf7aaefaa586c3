"""Screening by elementary effects (Morris 1991), which does not need the signs of the effects.

The entry point is `method.Morris`. `effects` draws the trajectories and computes the effects, and
`findings` decides which factors are important.
"""
