"""A polynomial in coded units multiplied out in natural units, and the reverse."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from math import comb, prod

import numpy as np
from scipy.sparse import csr_array

from doeservice.engine.schema import Floats
from doeservice.engine.space import Space
from doeservice.engine.terms import Column, Units

_MOST_PRODUCTS = 100_000
_MOST_NEW_COLUMNS = 1_000


def centres_and_half_ranges(space: Space) -> tuple[Floats, Floats]:
    """b and a of (2) in Kleijnen (1997), each (k,), on the logarithm where the scale is log."""
    low, high = (np.log(end, out=end.copy(), where=space.is_log) for end in (space.low, space.high))
    centres, half_ranges = (low + high) / 2, (high - low) / 2
    # A categorical factor has the same columns in both units.
    centres[space.is_categorical], half_ranges[space.is_categorical] = 0.0, 1.0
    return centres, half_ranges


def conversion(
    space: Space, columns: Sequence[Column], units: Units
) -> tuple[list[Column], csr_array] | None:
    """The p columns in `units`, and the matrix (p, q) that gives their coefficients.

    A model that skips lower-order terms gains them here. None if they are too many.
    """
    centres, half_ranges = centres_and_half_ranges(space)
    shifts, slopes = (
        (centres, half_ranges) if units == "coded" else (-centres / half_ranges, 1 / half_ranges)
    )
    places = {_sorted(column): place for place, column in enumerate(columns)}
    entries = []
    for source, column in enumerate(columns):
        for part, size in _multiplied_out(column, shifts, slopes):
            entries.append((size, places.setdefault(part, len(places)), source))
            if len(entries) > _MOST_PRODUCTS or len(places) > len(columns) + _MOST_NEW_COLUMNS:
                return None
    sizes, rows, sources = zip(*entries, strict=True)
    matrix = csr_array((sizes, (rows, sources)), shape=(len(places), len(columns)))
    return [*columns, *list(places)[len(columns) :]], matrix


def _multiplied_out(
    column: Column, shifts: Floats, slopes: Floats
) -> Iterator[tuple[Column, float]]:
    """The terms of the product of (shift + slope × factor)^power, by the binomial theorem."""
    choices = [
        [
            (
                [(factor, level)] * kept,
                comb(power, kept) * slopes[factor] ** kept * shifts[factor] ** (power - kept),
            )
            for kept in range(0 if shifts[factor] else power, power + 1)
        ]
        for (factor, level), power in sorted(Counter(zip(*column, strict=True)).items())
    ]
    for chosen in product(*choices):
        pairs = [pair for kept, _ in chosen for pair in kept]
        yield _column(pairs), prod((size for _, size in chosen), start=1.0)


def _sorted(column: Column) -> Column:
    return _column(sorted(zip(*column, strict=True)))


def _column(pairs: list[tuple[int, int]]) -> Column:
    return Column(tuple(factor for factor, _ in pairs), tuple(level for _, level in pairs))
