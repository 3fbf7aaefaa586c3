"""Factors and constraints for the tests of constrained designs."""


def factors(count, **fields):
    return [{"name": f"x{i}", "low": 0, "high": 1} | fields for i in range(count)]


def total(count, **limits):
    """A constraint on the sum of the first factors."""
    return {"coefficients": {f"x{i}": 1 for i in range(count)}, **limits}
