"""Tests that tell a column which somebody chose from one which a simulator computed."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise
from math import comb, exp, isclose, lgamma, log, sqrt
from operator import mul
from typing import NamedTuple

from doeservice.files.cells import Value

# With fewer rows, the values of a column show next to nothing.
MIN_ROWS = 6
# How often an input that was drawn at random may be held to depend on the other inputs.
_ALPHA = 0.005
_MANY_ROWS = 50
_MAX_ROWS = 200
_MAX_TERMS = 8
_FEW_LEVELS = 5
# The 5% point of Kolmogorov's distribution, and the rows that it takes to mean something.
_KOLMOGOROV = 1.36
MIN_SAMPLE = 12
# Values are rounded in print, so a spacing need only be even to within this share.
_ROUNDING = 0.02


def counts_up(numbers: Sequence[float]) -> bool:
    """Whether these are whole numbers that fill at least half of their range."""
    distinct = set(numbers)
    is_whole = all(number >= 0 and float(number).is_integer() for number in distinct)
    return is_whole and max(distinct) - min(distinct) < 2 * len(distinct)


def numbers_the_rows(numbers: Sequence[float]) -> bool:
    """Whether these are 1 to n or 0 to n - 1, in any order."""
    first = min(numbers)
    return first in (0, 1) and sorted(numbers) == [first + row for row in range(len(numbers))]


def combined(one: Sequence[Hashable], other: Sequence[Hashable]) -> list[int]:
    """For each row, a number for its pair of values."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(pair, len(numbers)) for pair in zip(one, other, strict=True)]


def is_determined(column: Sequence[Hashable], by: Sequence[Hashable]) -> bool:
    return len(set(zip(by, column, strict=True))) == len(set(by))


def is_balanced(column: Sequence[Hashable]) -> bool:
    """Whether every value is repeated, and about equally often. A run or two may be missing."""
    counts = Counter(column).values()
    return min(counts) > 1 and max(counts) - min(counts) <= max(counts) // 4


def is_planned(numbers: Sequence[float]) -> bool:
    """Whether these look like the levels of a factorial, a sweep or a Latin hypercube."""
    counts = Counter(numbers)
    levels = sorted(counts)
    is_few = len(levels) <= _FEW_LEVELS and 2 * len(levels) <= len(numbers)
    if is_balanced(numbers):
        return True
    # Any small count takes consecutive values, and mostly 0 is typical of an output.
    if counts_up(levels) and len(levels) < len(numbers):
        frequencies = [counts[level] for level in levels]
        return is_few and all(abs(a - b) <= 1 for a, b in _mirrored(frequencies))
    if is_few and (len(levels) == 2 or is_symmetric(levels) or min(counts.values()) > 1):
        return True
    scales = [levels, list(map(log, levels))] if levels[0] > 0 else [levels]
    return any(is_symmetric(scale) or _is_stratified(scale) for scale in scales)


def _mirrored(values: Sequence[float]) -> list[tuple[float, float]]:
    return list(zip(values, reversed(values), strict=True))


def is_symmetric(levels: Sequence[float]) -> bool:
    """Even spacing is, and so are the five levels of a central composite design."""
    gaps = [high - low for low, high in pairwise(levels)]
    return len(gaps) > 1 and all(isclose(*pair, rel_tol=_ROUNDING) for pair in _mirrored(gaps))


def _is_stratified(levels: list[float]) -> bool:
    """In a Latin hypercube, no value is more than one interval from an even grid."""
    step = (levels[-1] - levels[0]) / max(len(levels) - 1, 1)
    is_near = (abs(level - levels[0] - rank * step) <= step for rank, level in enumerate(levels))
    return len(levels) >= MIN_SAMPLE and all(is_near)


def may_be_sample(numbers: Sequence[float]) -> bool:
    """Whether these could be uniform draws, on their own scale or a logarithmic one."""
    ordered, count = sorted(numbers), len(numbers)
    if count < MIN_SAMPLE:
        return False
    levels = sorted(set(numbers))
    # Ties would count as a gap, so each value is held against the middle of its ranks.
    ends = [0, *accumulate(map(Counter(ordered).__getitem__, levels))]
    shares = [(start + end) / 2 / count for start, end in pairwise(ends)]
    for scale in [levels, list(map(log, levels))] if levels[0] > 0 else [levels]:
        margin = (scale[-1] - scale[0]) / max(len(scale) - 1, 1) / 2
        low, width = scale[0] - margin, scale[-1] - scale[0] + 2 * margin
        pairs = zip(scale, shares, strict=True)
        if width and all(abs((x - low) / width - p) < _KOLMOGOROV / sqrt(count) for x, p in pairs):
            return True
    return False


def digits(numbers: Sequence[float]) -> int:
    """The median count of significant digits."""
    mantissas = (f"{abs(number):.11e}".partition("e")[0] for number in numbers[:_MAX_ROWS])
    counts = sorted(len(mantissa.replace(".", "").rstrip("0")) for mantissa in mantissas)
    return counts[len(counts) // 2]


class Dependence(NamedTuple):
    is_significant: bool
    # The share of the variance of the column's ranks that the others explain.
    explained: float = 0


def dependence(column: Sequence[Value], others: Sequence[Sequence[Value]]) -> Dependence:
    """Test whether a column depends on others, which a sampled input does not.

    Its ranks are regressed on theirs and their squares, by forward selection. The p-value of the
    F test is multiplied by the number of subsets of that size, so selection does not flatter it.
    """
    stride = -(-len(column) // _MAX_ROWS)
    residual = _centred(_ranks(column[::stride]))
    total, rows = _dot(residual, residual), len(residual)
    terms = [term for other in others for term in _terms(other[::stride])]
    term_count, best = len(terms), Dependence(False)
    for size in range(1, min(_MAX_TERMS, rows - MIN_ROWS + 2)):
        terms = [term for term in terms if _dot(term, term) > 1e-9]
        if not terms or not total:
            break
        chosen = max(terms, key=lambda term: _dot(term, residual) ** 2 / _dot(term, term))
        gain = _dot(chosen, residual) ** 2 / _dot(chosen, chosen)
        # With many rows, a term that matters explains more than the best of so many does by chance.
        if rows >= _MANY_ROWS and gain * rows <= 2 * log(2 * term_count) * _dot(residual, residual):
            break
        residual, *terms = (_without(vector, chosen) for vector in (residual, *terms))
        unexplained = _dot(residual, residual) / total
        if comb(term_count, size) * beta_cdf(unexplained, (rows - size - 1) / 2, size / 2) < _ALPHA:
            best = Dependence(True, 1 - unexplained * (rows - 1) / (rows - size - 1))
    return best


def beta_cdf(x: float, a: float, b: float) -> float:
    """The regularized incomplete beta function, by its hypergeometric series (DLMF 8.17.8)."""
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):
        return 1 - beta_cdf(1 - x, b, a)
    total, term, k = 0.0, 1.0, 0
    while term > 1e-14 * total:
        total, term, k = total + term, term * x * (a + b + k) / (a + 1 + k), k + 1
    return total / a * exp(a * log(x) + b * log(1 - x) + lgamma(a + b) - lgamma(a) - lgamma(b))


def _terms(column: Sequence[Value]) -> list[list[float]]:
    if isinstance(column[0], str):
        levels = [level for level, _ in Counter(column).most_common(_MAX_TERMS)]
        return [_centred([float(value == level) for value in column]) for level in levels]
    linear = _centred(_ranks(column))
    return [linear, _centred([value * value for value in linear])]


def _ranks(column: Sequence[Value]) -> list[float]:
    """Between 0 and 1. Equal values share the middle of their ranks."""
    counts = Counter(column)
    levels = sorted(counts)
    ends = dict(zip(levels, accumulate(counts[level] for level in levels), strict=True))
    return [(ends[value] - counts[value] / 2) / len(column) for value in column]


def _centred(vector: list[float]) -> list[float]:
    mean = sum(vector) / len(vector)
    return [value - mean for value in vector]


def _dot(one: list[float], other: list[float]) -> float:
    return float(sum(map(mul, one, other)))


def _without(vector: list[float], direction: list[float]) -> list[float]:
    slope = _dot(vector, direction) / _dot(direction, direction)
    return [value - slope * part for value, part in zip(vector, direction, strict=True)]
