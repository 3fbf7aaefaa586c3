"""Give a design the study's rank correlations by reordering its columns, which keeps it Latin.

This is the method of Iman and Conover (1982), repeated with corrections until the design's own
rank correlations are close to those asked for.
"""

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.space_filling.swaps import correlation_changes, match_ranks
from doeservice.engine.sampling.copula import matrix_power, possible_correlations, scores_of
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study.correlations import MAX_CORRELATED_FACTORS, rank_matrix

_TOLERANCE = 0.01
_NOTABLE_ERROR = 0.03
_MAX_CORRECTIONS = 40
# A full correction overshoots where ties make the ranks move in jumps.
_DAMPING = 0.7
_MAX_SWAPS = 50
_MAX_SWAPPED_ROWS = 256


def with_correlations(
    sampler: Sampler, points: Floats, fixed: int, rng: np.random.Generator
) -> Floats:
    """Points (n, k) whose factors were paired independently, reordered after the `fixed` rows."""
    if sampler.copula is None:
        return points
    unit = sampler.copula.correlate(_unit_ranks(points[fixed:], rng))
    points = np.vstack([points[:fixed], match_ranks(points[fixed:], unit)])
    if sampler.has_constrained_correlations:
        # The old rows have met the constraints, which changed their correlations.
        return np.vstack([points[:fixed], corrected(sampler, points[fixed:], unit)])
    return corrected(sampler, points, unit)


def without_correlations(sampler: Sampler, points: Floats, rng: np.random.Generator) -> Floats:
    """About what points (n, k) were before `with_correlations`, so that a search can go on."""
    if sampler.copula is None:
        return points
    columns, points = sampler.copula.columns, points.copy()
    scores = scores_of(_unit_ranks(points[:, columns], rng))
    pattern = scores @ matrix_power(sampler.copula.covariance, -0.5)
    points[:, columns] = match_ranks(points[:, columns], pattern)
    return points


def corrected(sampler: Sampler, points: Floats, unit: Floats) -> Floats:
    """Points (n, k), with the last m rows reordered to remove the chance error in correlations.

    Those rows are in the order of `unit` (m, k), which follows the copula.
    """
    fixed = len(points) - len(unit)
    columns, wanted = _targets(sampler, len(unit))
    if len(unit) <= len(columns):
        return points
    scores = scores_of(unit[:, columns])
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(min=1e-12)
    normal = scores.T @ scores / len(scores)
    uncorrelated = scores @ matrix_power(normal, -0.5)
    np.fill_diagonal(normal, 1)
    values, best, least = points[:, columns], points.copy(), np.inf
    for _ in range(_MAX_CORRECTIONS):
        errors = _errors(values, wanted)
        if (largest := np.abs(errors).max()) < least:
            best[:, columns], least = values, largest
        if least <= _TOLERANCE:
            break
        normal = possible_correlations(normal - _DAMPING * errors)
        values[fixed:] = match_ranks(values[fixed:], uncorrelated @ matrix_power(normal, 0.5))
    if least > _TOLERANCE:
        best[:, columns] = _swapped_closer(best[:, columns], wanted, fixed)
    return best


def _swapped_closer(values: Floats, wanted: Floats, fixed: int) -> Floats:
    """Values (n, c) after single swaps, each of which lowers the sum of the squared errors.

    A swap is a finer step than a correction, which matters for factors with few values.
    """
    values, ranks = values.copy(), _standard_ranks(values)
    rows = np.arange(fixed, len(values))[:_MAX_SWAPPED_ROWS]
    for swap in range(_MAX_SWAPS):
        errors = _errors(values, wanted)
        if np.abs(errors).max() <= _TOLERANCE:
            break
        column = divmod(int(np.abs(errors).argmax()), len(wanted))[swap % 2]
        changes = correlation_changes(ranks, rows, column, wanted[column])
        if changes.min() < 0:
            pair = rows[list(divmod(int(changes.argmin()), len(rows)))]
            for table in (values, ranks):
                table[pair, column] = table[pair[::-1], column]
    return values


def correlation_warnings(sampler: Sampler, points: Floats) -> list[str]:
    """A warning if the rank correlations of the points (n, k) are far from those asked for."""
    if sampler.copula is None:
        return []
    columns, wanted = rank_matrix(sampler.space, sampler.correlations)
    errors = _errors(points[:, columns], wanted)
    first, second = sorted(divmod(int(np.abs(errors).argmax()), len(columns)))
    if abs(errors[first, second]) <= _NOTABLE_ERROR:
        return []
    cause = (
        "The correlations apply before the constraints, which remove some combinations."
        if sampler.has_constrained_correlations
        else "More scenarios, added at once, would bring it closer."
    )
    names, asked = sampler.space.names, wanted[first, second]
    return [
        f"In this design, {names[columns[first]]!r} and {names[columns[second]]!r} have a rank "
        f"correlation of {asked + errors[first, second]:.2f} instead of {asked:g}. {cause}"
    ]


def _targets(sampler: Sampler, size: int) -> tuple[Integers, Floats]:
    """The columns (c,) to reorder and their rank correlations; if there is room, also the zeros."""
    correlated, stated = rank_matrix(sampler.space, sampler.correlations)
    is_free = ~sampler.space.is_categorical & ~sampler.is_constrained_factor
    columns = np.union1d(correlated, np.flatnonzero(is_free))
    if len(columns) > min(size // 2, MAX_CORRELATED_FACTORS):
        return correlated, stated
    wanted, positions = np.eye(len(columns)), columns.searchsorted(correlated)
    wanted[np.ix_(positions, positions)] = stated
    return columns, wanted


def _errors(values: Floats, wanted: Floats) -> Floats:
    """The rank correlations of values (n, c) less those wanted; 0 for a constant column."""
    ranks = _standard_ranks(values)
    varies = ranks.any(axis=0)
    return np.asarray((ranks.T @ ranks - wanted) * np.outer(varies, varies))


def _standard_ranks(values: Floats) -> Floats:
    """Each column's ranks (n, c), with a mean of 0 and a length of 1 unless all are tied."""
    ranks = scipy.stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    return np.asarray(ranks / np.linalg.norm(ranks, axis=0).clip(min=0.5))


def _unit_ranks(points: Floats, rng: np.random.Generator) -> Floats:
    """Each column's ranks (n, k), between 0 and 1, with ties broken at random."""
    order = np.lexsort((rng.random(points.shape), points), axis=0)
    return np.asarray((order.argsort(axis=0) + 0.5) / max(len(points), 1))
