"""Pair the factors' values into the feasible points of a hypercube."""

from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.distances import metric_of
from doeservice.engine.designs.space_filling.decorrelation import decorrelate, ordered_like
from doeservice.engine.designs.space_filling.exchange import spread
from doeservice.engine.designs.space_filling.grid import distinct_points
from doeservice.engine.designs.space_filling.hypercube_search import (
    random_hypercube,
    starting_hypercube,
)
from doeservice.engine.designs.space_filling.strata import (
    Placement,
    missing_quantiles,
    missing_values,
)
from doeservice.engine.designs.space_filling.swaps import Guard, repair
from doeservice.engine.sampling.sampler import Sampler

Pairing: TypeAlias = Literal["maximin", "orthogonal", "random"]

# The exchange wants whole numbers; at this scale their squared distances are still exact.
_SPAN = 2.0**18
# Under a + b <= 1 the only Latin design is the diagonal. So a design stays Latin only if its mean
# distance to each face is at least this share of that of the region's own points.
_MIN_ROOM = 0.5
_MIN_SAMPLE = 1_000
_CANDIDATES_A_ROW = 8
_MAX_COMPARED_ROWS = 1_000


def hypercube(
    sampler: Sampler,
    existing: Floats,
    size: int,
    pairing: Pairing,
    placement: Placement,
    rng: np.random.Generator,
) -> Floats:
    """Points (size, k) that start with the `existing` ones (m, k), and are Latin if they can be."""
    fixed = len(existing)
    values = missing_values(sampler.marginals, existing, size, placement, rng)
    start = starting_hypercube if pairing == "maximin" else random_hypercube
    ranks = start(len(values), len(sampler.space), rng)
    points = np.vstack([existing, np.take_along_axis(values, ranks, axis=0)])
    if pairing != "random":
        pattern = _search(sampler, points, pairing, rng, fixed, None)
        points[fixed:] = ordered_like(values, pattern[fixed:])
        if not sampler.region.contains(points[fixed:]).all():
            guard = Guard(sampler.region, _into_region(sampler, points, rng, fixed))
            _search(sampler, guard.kept, pairing, rng, fixed, guard)
            points = guard.kept
    # Swaps would bias a random sample. After a search, only rounding can leave anything to do.
    points[fixed:] = sampler.redraw(points[fixed:], rng)
    return distinct_points(sampler, points, rng, fixed)


def _search(
    sampler: Sampler,
    points: Floats,
    pairing: Pairing,
    rng: np.random.Generator,
    fixed: int,
    guard: Guard | None,
) -> Floats:
    """A pattern (n, k) whose columns are in a better order than those of the points."""
    unit = sampler.marginals.scaled(points)
    if pairing == "maximin":
        return spread(np.rint(unit * _SPAN), metric_of(sampler.space, _SPAN), rng, fixed, guard)
    return decorrelate(unit, rng, fixed, guard)


def _into_region(sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int) -> Floats:
    """Feasible points (n, k): a reordering of these, or else with the region's own quantiles."""
    region, bound, count = sampler.region, sampler.is_bound, len(points) - fixed
    sample = sampler.draw(max(_MIN_SAMPLE, 2 * len(points)), rng)
    room, usual = (region.limits - region.matrix @ each.mean(axis=0) for each in (points, sample))
    if (room >= _MIN_ROOM * usual).all():
        latin = repair(region, points, rng, fixed)
        if region.contains(latin[fixed:]).all():
            return latin

    points = points.copy()
    quantiles = missing_quantiles(sample[:, bound], points[:fixed, bound], len(points))
    points[fixed:, bound] = ordered_like(quantiles, sample[:count, bound])
    points = repair(region, points, rng, fixed)
    _replace_infeasible(sampler, points, sample[count:], rng, fixed)
    return points


def _replace_infeasible(
    sampler: Sampler, points: Floats, sample: Floats, rng: np.random.Generator, fixed: int
) -> None:
    """Give each infeasible row, in place, the bound values of a feasible point far from others."""
    bound, metric = sampler.is_bound, metric_of(sampler.space)
    rows = fixed + np.flatnonzero(~sampler.region.contains(points[fixed:]))
    points[np.ix_(rows, bound)] = sample[: len(rows), bound]
    # Choosing by distance would flatten a distribution that the design is to follow.
    if len(points) > _MAX_COMPARED_ROWS or sampler.marginals.is_shaped[bound].any():
        return
    unit, sample_unit = sampler.marginals.scaled(points), sampler.marginals.scaled(sample)
    for row in rows.tolist():
        picks = rng.choice(len(sample), _CANDIDATES_A_ROW, replace=False)
        candidates = np.where(bound, sample_unit[picks], unit[row])
        best = metric.between(candidates, np.delete(unit, row, axis=0)).min(axis=1, initial=np.inf)
        unit[row] = candidates[best.argmax()]
        points[row, bound] = sample[picks[best.argmax()], bound]
