"""What a design is like, measured from its matrix and never taken on trust."""

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from doeservice.engine.designs.distances import Metric
from doeservice.engine.designs.structure.confounding import Confounding, confounding_of
from doeservice.engine.designs.structure.ranks import (
    EstimableTerms,
    estimable_terms,
    has_orthogonal_factors,
)
from doeservice.engine.schema import Floats, Integers, Report
from doeservice.engine.space import Space
from doeservice.engine.terms import TERM_FAMILIES, TermFamily

_MOST_TREE_DIMENSIONS = 6
_MOST_CORRELATION_PRODUCTS = 2 * 10**10
_MOST_CORRELATED_FACTORS = 2_500


class Optimality(Report):
    """How well a design of n rows estimates a polynomial with the model matrix X (n, q).

    Efficiencies are 1 for an orthogonal two-level design. With squares or constraints no design
    reaches 1 by D or A, so compare those only between designs for the same terms and region.
    """

    coefficients: int = Field(description="q.")
    earlier_scenarios: int = Field(description="The runs made elsewhere that count among the n.")
    d_efficiency: float = Field(description="det(X'X / n) to the power 1 / q.")
    a_efficiency: float = Field(description="q / (n × the trace of the inverse of X'X).")
    g_efficiency: float = Field(description="q / (n × `max_variance`).")
    mean_variance: float = Field(
        description="Of a prediction, over the region, as a multiple of one output's variance."
    )
    max_variance: float = Field(description="The largest such variance that a search found.")


class DesignProperties(Confounding):
    """Measures of a design matrix. One that does not apply is null."""

    distinct_scenarios: int = Field(description="The number of different rows.")
    min_distance: float | None = Field(
        default=None,
        description=(
            "The distance between the closest two rows, with each factor scaled to [0, 1]: half "
            "that in coded units. Any two levels of a categorical factor are 1 apart."
        ),
    )
    covering_radius: float | None = Field(
        default=None,
        description=(
            "How far a feasible point can be from its nearest row, on the scale of "
            "`min_distance`. Measured for `maximin` and `minimax` designs."
        ),
    )
    max_correlation: float | None = Field(
        default=None,
        description=(
            "The largest absolute correlation of two factors in coded units. Categorical factors "
            "with more than two levels have no order, and are left out."
        ),
    )
    latin: bool | None = Field(
        default=None,
        description=(
            "Whether each continuous factor has one row in each of n equal strata: equally likely "
            "ones, if the design follows a distribution."
        ),
    )
    balanced: bool | None = Field(
        default=None,
        description=(
            "Whether each integer or categorical factor takes all its levels equally often, to "
            "within one. Log-scaled integers, which are meant to favour low values, are left out. "
            "In a two-level design: whether every factor is as often low as high, to within one."
        ),
    )
    orthogonal: bool | None = Field(
        default=None,
        description="Whether the main effects of different factors are all uncorrelated.",
    )
    estimable: EstimableTerms | None = Field(
        default=None, description="The polynomials that can be fitted to the design."
    )
    axial_distance: float | None = Field(
        default=None,
        description=(
            "For a central composite design: how far out the axial points lie, if the core is "
            "at 1, before integers are rounded."
        ),
    )
    rotatability: float | None = Field(
        default=None,
        description=(
            "For a central composite design: the measure Q* over the factors that have axial "
            "points. It is 1 if a quadratic predicts equally well in all directions."
        ),
    )
    e_s_squared: float | None = Field(
        default=None,
        description=(
            "For a supersaturated design: E(s²), the mean squared inner product of two coded "
            "factors. Lower is better."
        ),
    )
    e_s_squared_bound: float | None = Field(
        default=None, description="No balanced design of this size has a lower E(s²)."
    )
    optimality: Optimality | None = Field(default=None, description="For an optimal design.")


def measure(space: Space, points: Floats) -> tuple[DesignProperties, list[str]]:
    """The properties of points (n, k), and the reasons for those that could not be measured."""
    size, unit = len(points), unit_cube(space, points)
    distinct = len({row.tobytes() for row in points + 0.0})
    metric = metric_of(space)
    warnings = []

    distance = 0.0 if distinct < size else _min_distance(unit, metric)
    if distance is None and size > 1:
        warnings.append("The design is too large for its smallest distance to be measured.")

    ordered = unit[:, ~metric.unordered & (np.ptp(unit, axis=0) > 0)]
    width = ordered.shape[1]
    is_wide = width > _MOST_CORRELATED_FACTORS or size * width**2 > _MOST_CORRELATION_PRODUCTS
    if is_wide:
        warnings.append("The design has too many factors for their correlations to be measured.")

    continuous = strata_of(unit[:, ~space.is_discrete], size)
    is_latin = bool((np.sort(continuous, axis=0) == np.arange(size)[:, None]).all())
    evenly_used = np.flatnonzero(space.is_discrete & ~space.is_log)
    balances = [is_balanced(points[:, each], space.level_counts[each]) for each in evenly_used]
    properties = DesignProperties(
        distinct_scenarios=distinct,
        min_distance=distance,
        max_correlation=None if is_wide or width < 2 else _max_correlation(ordered),
        latin=is_latin if continuous.size else None,
        balanced=all(balances) if balances else None,
    )
    structure, unmeasured = _structure(space, points, distinct)
    return properties.model_copy(update=structure), warnings + unmeasured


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


def unit_cube(space: Space, points: Floats) -> Floats:
    """Points (n, k) with each factor's coded range moved to [0, 1]."""
    return (space.to_coded(points) + 1) / 2


def metric_of(space: Space, span: float = 1.0) -> Metric:
    """Distance in a cube with sides `span`. Two levels lie at its ends, so need no special care."""
    return Metric(space.is_unordered, span)


def strata_of(unit: Floats, size: int) -> Integers:
    """In which of `size` equal parts of [0, 1] each value lies. The last part includes 1."""
    return np.floor(unit * size).clip(0, size - 1).astype(np.int64)


def _min_distance(unit: Floats, metric: Metric) -> float | None:
    size, factor_count = unit.shape
    if size < 2:
        return None
    levels = {column: np.unique(unit[:, column]) for column in np.flatnonzero(metric.unordered)}
    dimensions = factor_count + sum(len(each) - 1 for each in levels.values())
    if dimensions > _MOST_TREE_DIMENSIONS:
        if not metric.can_compare_all(size):
            return None
        return float(np.sqrt(max(metric.nearest(unit).min(), 0.0)))
    # A tree needs plain coordinates, so each level becomes a corner of a simplex with sides 1.
    corners = [(unit[:, [column]] == each) * np.sqrt(0.5) for column, each in levels.items()]
    embedded = np.hstack([unit[:, ~metric.unordered], *corners])
    tree = KDTree(embedded)
    sample = embedded[:: 1 + size // 1000]
    bound = float(np.min(tree.query(sample, k=[2])[0]))
    # The margin leaves out the countless pairs of a lattice that tie with the bound.
    first, second = tree.query_pairs(bound * (1 - 1e-10), output_type="ndarray").T
    return float(np.linalg.norm(embedded[first] - embedded[second], axis=1).min(initial=bound))


def _max_correlation(columns: Floats) -> float:
    correlations = np.abs(np.corrcoef(columns, rowvar=False))
    np.fill_diagonal(correlations, 0)
    return float(correlations.max())


def is_balanced(values: Floats, level_count: float) -> bool:
    counts = np.unique(values, return_counts=True)[1]
    fewest = counts.min() if len(counts) == level_count else 0
    return bool(counts.max() - fewest <= 1)
