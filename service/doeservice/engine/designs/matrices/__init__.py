"""Matrices of signs from which two-level designs are taken. They do not depend on the factors.

`hadamard` constructs Hadamard and conference matrices. `weighing` searches for nearly orthogonal
square matrices of other orders, and `balanced` for the matrices of supersaturated designs.
"""
