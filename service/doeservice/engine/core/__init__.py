"""The foundations that every part of the engine uses.

`errors` defines `InputError`, `schema` the base classes and field types, and `limits` the size
limits. `randomness` derives random streams and simulator seeds, and `scaling` keeps arithmetic on
very large or very small outputs accurate.
"""
