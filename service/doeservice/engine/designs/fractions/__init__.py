"""Regular two-level fractional factorials, and the designs that are built on them.

The methods are in `fractional_factorial`, `central_composite` and `stagewise`. `catalog` chooses a
fraction with the help of `tables`, `generators` reads one that a user specifies, and `axial_points`
extends one to a central composite design.
"""
