"""Measure what a design is like from its matrix, so that nothing is taken on trust."""

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.designs.distances import metric_of, min_distance, unit_cube
from doeservice.engine.designs.properties import DesignProperties
from doeservice.engine.designs.structure.confounding import Confounding, confounding_of
from doeservice.engine.designs.structure.ranks import (
    estimable_terms,
    has_orthogonal_factors,
)
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import TERM_FAMILIES, TermFamily

_MAX_CORRELATION_PRODUCTS = 2 * 10**10
_MAX_CORRELATED_FACTORS = 2_500


def measure(space: Space, points: Floats) -> tuple[DesignProperties, list[str]]:
    """The properties of points (n, k), and the reasons for those that could not be measured."""
    size, unit = len(points), unit_cube(space, points)
    distinct = len({row.tobytes() for row in points + 0.0})
    metric = metric_of(space)
    warnings = []

    distance = 0.0 if distinct < size else min_distance(unit, metric)
    if distance is None and size > 1:
        warnings.append("The design is too large for its smallest distance to be measured.")

    ordered = unit[:, ~metric.unordered & (np.ptp(unit, axis=0) > 0)]
    width = ordered.shape[1]
    is_wide = width > _MAX_CORRELATED_FACTORS or size * width**2 > _MAX_CORRELATION_PRODUCTS
    if is_wide:
        warnings.append("The design has too many factors for their correlations to be measured.")

    properties = DesignProperties(
        distinct_scenarios=distinct,
        min_distance=distance,
        max_correlation=None if is_wide or width < 2 else _max_correlation(ordered),
    )
    structure, unmeasured = _structure(space, points, distinct)
    even = evenness(space, points, unit, is_shaped=np.zeros(len(space), dtype=bool))
    return properties.model_copy(update=even | structure), warnings + unmeasured


def evenness(space: Space, points: Floats, unit: Floats, is_shaped: Booleans) -> dict[str, object]:
    """The properties `latin` and `balanced` of points (n, k), which are `unit` in the unit cube.

    A factor that `is_shaped` (k,) by a distribution is not meant to use its levels equally.
    """
    size = len(points)
    strata = np.sort(strata_of(unit[:, ~space.is_discrete], size), axis=0)
    even = np.flatnonzero(space.is_discrete & ~space.is_log & ~is_shaped)
    balances = [_is_balanced(points[:, each], space.level_counts[each]) for each in even]
    return {
        "latin": bool((strata == np.arange(size)[:, None]).all()) if strata.size else None,
        "balanced": all(balances) if balances else None,
    }


def _structure(space: Space, points: Floats, distinct: int) -> tuple[dict[str, object], list[str]]:
    """The properties that say what the design can estimate, and why some are missing."""
    found: dict[str, object] = {}
    known: dict[TermFamily, bool] = {}
    warnings: list[str] = []
    is_orthogonal = False
    if (corners := _two_level_part(space, points)) is not None:
        confounding, warnings = confounding_of(space, corners)
        found = dict(confounding) | {"balanced": bool(np.abs(corners.sum(axis=0)).max() <= 1)}
        has_center = len(corners) < len(points)
        known = _implied_ranks(space, confounding, has_center)
        # Discrete factors may be off the centre in the centre points.
        is_centered = not (has_center and space.is_discrete.any())
        is_orthogonal = is_centered and (confounding.strength or 0) >= 2
    found["orthogonal"] = orthogonal = is_orthogonal or has_orthogonal_factors(space, points)
    found["estimable"] = estimable = estimable_terms(space, points, distinct, known)
    if orthogonal is None or None in dict(estimable).values():
        warnings.append("The design is too large to measure all that it can estimate.")
    return found, warnings


def _implied_ranks(
    space: Space, confounding: Confounding, has_center: bool
) -> dict[TermFamily, bool]:
    """What a two-level design can estimate, as far as its resolution settles that."""
    known: dict[TermFamily, bool] = {}
    if confounding.strength is not None:
        for family, needed in zip(TERM_FAMILIES, (3, 5), strict=False):
            is_enough = confounding.resolution is None or confounding.resolution >= needed
            if is_enough or (confounding.regular and not has_center):
                known[family] = is_enough
    # All squares share one column, and it takes a centre point to tell that from the intercept.
    if (~space.is_categorical).sum() > int(has_center):
        known["quadratic"] = False
    return known


def _two_level_part(space: Space, points: Floats) -> Floats | None:
    """The corners among points (n, k) as ±1, if all the others are centre points."""
    is_high = points == space.high
    is_corner = (is_high | (points == space.low)).all(axis=1)
    if is_corner.sum() < 2 or space.is_unordered.any():
        return None
    has_center = space.level_counts > 2
    if (points[~is_corner] != space.center())[:, has_center].any():
        return None
    return np.where(is_high[is_corner], 1.0, -1.0)


def strata_of(unit: Floats, size: int) -> Integers:
    """In which of `size` equal parts of [0, 1] each value lies. The last part includes 1."""
    return np.floor(unit * size).clip(0, size - 1).astype(np.int64)


def _max_correlation(columns: Floats) -> float:
    correlations = np.abs(np.corrcoef(columns, rowvar=False))
    np.fill_diagonal(correlations, 0)
    return float(correlations.max())


def _is_balanced(values: Floats, level_count: float) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    fewest = counts.min() if len(counts) == level_count else 0
    return bool(counts.max() - fewest <= 1)
