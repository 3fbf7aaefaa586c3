"""The best regular fraction that is known here, for a size or for a resolution.

A fraction of 2^b scenarios has b base factors. A column is an integer of b bits, which say what
base factors it is the product of. A word is a set of columns whose bits cancel.
"""

import numpy as np

from doeservice.engine.designs.fractions.tables import LONGEST, MINIMUM_ABERRATION
from doeservice.engine.designs.structure.regular import Fraction

MAX_BASE_FACTORS = 17


def max_factor_count(bits: int, resolution: int) -> int:
    """How many factors 2^bits scenarios can take at this resolution or higher."""
    if resolution == 3:
        return (1 << bits) - 1
    if resolution % 2 == 0:
        return max_factor_count(bits - 1, resolution - 1) + 1 if bits else 0
    return bits + len(_longest(bits, resolution))


def min_base_factors(factor_count: int, resolution: int) -> int | None:
    """The base factors of the smallest fraction of this resolution, unless it is too large."""
    sizes = range(1, MAX_BASE_FACTORS + 1)
    return next(
        (bits for bits in sizes if max_factor_count(bits, resolution) >= factor_count), None
    )


def best_fraction(factor_count: int, bits: int) -> Fraction:
    """Choose the fraction with the highest known resolution, and then the least aberration.

    Aberration is defined by Fries and Hunter (1980). Sizes that are not in the tables are
    constructed greedily, so their aberration may not be the minimum.

    Parameters
    ----------
    factor_count
        The number of factors, which must be less than 2^bits.
    bits
        The number of base factors. The fraction has 2^bits scenarios.
    """
    return Fraction.principal(np.array(_best_columns(factor_count, bits)))


def _best_columns(count: int, bits: int) -> list[int]:
    base, half = [1 << bit for bit in range(bits)], 1 << (bits - 1)
    if count <= bits:
        return base[:count]
    if count > half:
        # The columns of odd weight make no word of length three. The rest have even weight,
        # and are the best fraction of half the size.
        rest = _best_columns(count - half, bits - 1)
        even = [column + half * (column.bit_count() % 2) for column in rest]
        return base + sorted({*_odd_columns(bits), *even} - set(base))
    if (bits, count) in MINIMUM_ABERRATION:
        return base + MINIMUM_ABERRATION[bits, count]
    resolution = max(each for each in range(4, bits + 2) if max_factor_count(bits, each) >= count)
    tries = [_grow(base, pool, count, resolution) for pool in _pools(count, bits, resolution)]
    return min(tries)[1]


def _pools(count: int, bits: int, resolution: int) -> list[list[int]]:
    """Sets of columns to choose from. The first is sure to give the resolution."""
    everything = list(range(1, 1 << bits))
    if resolution % 2:
        return [_longest(bits, resolution), everything]
    if resolution > 4:
        # The foldover of the odd resolution below: the last base factor evens out every word.
        shorter, last = _longest(bits - 1, resolution - 1), 1 << (bits - 1)
        return [[column + last * (1 - column.bit_count() % 2) for column in shorter], everything]
    pools = [_odd_columns(bits), everything]
    if 16 * count <= 5 << bits:
        # The half fraction of five factors, doubled up to this size. Its base differs from
        # ours: each higher bit has been multiplied by the first factor.
        halves = (1, 2, 4, 8, 15)
        pools.append([c for c in everything if (c % 16) ^ ((c >> 4).bit_count() % 2) in halves])
    return pools


def _grow(
    base: list[int], pool: list[int], count: int, resolution: int
) -> tuple[list[float], list[int]]:
    """Add the columns that make the fewest short words, one by one. Gives A_1, A_2, ... too."""
    vectors = np.arange(1 << len(base))
    # Row j counts the sets of j chosen columns with each sum. A new column closes those to words.
    sums = 1.0 * (np.bitwise_count(vectors) == np.arange(resolution + 3)[:, None])
    columns, left = list(base), np.setdiff1d(pool, base)
    while len(columns) < count:
        best = left
        for closed in sums[2:-1]:
            best = best[closed[best] == closed[best].min()]
        columns.append(int(best[0]))
        left = left[left != best[0]]
        sums[1:] += sums[:-1].take(vectors ^ best[0], axis=1)
    return sums[1:, 0].tolist(), columns


def _longest(bits: int, resolution: int) -> list[int]:
    """The generated columns of the longest fraction of an odd resolution from V up."""
    # Past the end of the table, the last entry still holds with more base factors.
    entries = (LONGEST.get((fewer, resolution)) for fewer in range(bits, 0, -1))
    return next(filter(None, entries), [])


def _odd_columns(bits: int) -> list[int]:
    return [column for column in range(1 << bits) if column.bit_count() % 2]
