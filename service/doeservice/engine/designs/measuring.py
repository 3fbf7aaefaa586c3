"""Compute the properties of a design from its matrix, whichever method constructed it."""

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.designs.distances import distance_of, min_distance, unit_cube
from doeservice.engine.designs.properties import DesignProperties
from doeservice.engine.designs.structure.confounding import Confounding, confounding_of
from doeservice.engine.designs.structure.estimability import estimable_terms, has_orthogonal_factors
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import TERM_FAMILIES, TermFamily

_MAX_CORRELATION_PRODUCTS = 2 * 10**10
_MAX_CORRELATED_FACTORS = 2_500

_MAX_ROTATABILITY_ROWS = 5_000
_ROTATABILITY_BLOCK_ROWS = 100


def measure(space: Space, points: Floats) -> tuple[DesignProperties, list[str]]:
    """Measure how well a design fills the space, and what it can estimate.

    Parameters
    ----------
    space
        The k factors.
    points : (n, k)
        The design in natural units.

    Returns
    -------
    properties
        The measures. One that does not apply, or would take too long, is None.
    warnings
        A sentence for each measure that was skipped because the design is too large.
    """
    size, unit = len(points), unit_cube(space, points)
    distinct = len({row.tobytes() for row in points + 0.0})
    metric = distance_of(space)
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
    even = stratification(space, points, unit, is_nonuniform=np.zeros(len(space), dtype=bool))
    return properties.model_copy(update=even | structure), warnings + unmeasured


def stratification(
    space: Space, points: Floats, unit: Floats, is_nonuniform: Booleans
) -> dict[str, object]:
    """The properties `latin` and `balanced` of points (n, k), which are `unit` in the unit cube.

    A factor that `is_nonuniform` (k,) is not meant to use its levels equally often.
    """
    size = len(points)
    strata = np.sort(strata_of(unit[:, ~space.is_discrete], size), axis=0)
    even = np.flatnonzero(space.has_equal_shares & ~is_nonuniform)
    balances = [_is_balanced(points[:, each], space.level_counts[each]) for each in even]
    return {
        "latin": bool((strata == np.arange(size)[:, None]).all()) if strata.size else None,
        "balanced": all(balances) if balances else None,
    }


def strata_of(unit: Floats, size: int) -> Integers:
    """In which of `size` equal parts of [0, 1] each value lies. The last part includes 1."""
    return np.floor(unit * size).clip(0, size - 1).astype(np.int64)


def rotatability(coded: Floats) -> float | None:
    """The measure Q* of Draper and Pukelsheim (1990) for points (n, k); None if they are too many.

    It says how nearly a quadratic's prediction variance depends only on the distance from the
    centre. With the points scaled into the unit ball, take the moment matrix of (1, x, x ⊗ x)
    without its constant. Q* is the share of its squared norm that lies in the span of rotatable
    designs.
    """
    size, k = coded.shape
    if size > _MAX_ROTATABILITY_ROWS:
        return None
    radii = np.linalg.norm(coded, axis=1)
    points, radii = coded / radii.max(), radii / radii.max()
    # The squared norm of the moments of order p is the mean of (x·y)^p over all pairs of points.
    total = 0.0
    for start in range(0, size, _ROTATABILITY_BLOCK_ROWS):
        products = points[start : start + _ROTATABILITY_BLOCK_ROWS] @ points.T
        total += np.polyval([1, 2, 3, 2, 0], products).sum() / size**2
    rotatable = 3 * np.mean(radii**2) ** 2 / k + 3 * np.mean(radii**4) ** 2 / (k * (k + 2))
    return round(float(rotatable / total), 12)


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


def _max_correlation(columns: Floats) -> float:
    correlations = np.abs(np.corrcoef(columns, rowvar=False))
    np.fill_diagonal(correlations, 0)
    return float(correlations.max())


def _is_balanced(values: Floats, level_count: float) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    min_count = counts.min() if len(counts) == level_count else 0
    return bool(counts.max() - min_count <= 1)
