"""Minimax designs (Johnson, Moore and Ylvisaker 1990), which minimize the covering radius."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.distances import MixedDistance, distance_of, unit_cube
from doeservice.engine.designs.space_filling.covering import FarthestPointFinder
from doeservice.engine.designs.space_filling.distance_based import (
    DistanceDesign,
    descend,
    starting_designs,
)
from doeservice.engine.designs.space_filling.duplicates import distinct_points
from doeservice.engine.designs.space_filling.strata import Placement
from doeservice.engine.designs.space_filling.swaps import SwapTracker
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.sampling.sampler import Sampler

# The region is represented by random feasible points, called probes.
_PROBES_PER_SCENARIO = 30
_MIN_PROBES = 400
# This many times more probes are held in reserve, to find gaps that the first ones missed.
_RESERVE = 6
_GAP_ROUNDS = 4
_MAX_PROBE_VALUES = 2_000_000

_FIRST_SHARPNESS = (2.0, 12.0)
_ROUGH_SHARPNESS = 30.0
_GAP_SHARPNESS = (15.0, 60.0)
_FINE_SHARPNESS = (20.0, 400.0)
_STEPS = (10, 80)
_MAX_TRIALS = 8
_MAX_SWAPS = 600
# The work allowed for one step of all trial designs and for one stage of the search, in the units
# of `MixedDistance.cost`.
_WORK_PER_STEP = 80_000
_MAX_WORK = 200_000_000
_MAX_CANDIDATES_VISITED = 150_000
_MAX_SLICES_VISITED = 800


class Minimax(DistanceDesign):
    """Leave no part of the region far from a scenario. The scenarios keep off its boundary."""

    scenario_limit: ClassVar[int] = 500
    start_placement: ClassVar[Placement] = "center"

    method: Literal["minimax"] = Field(description="The design method.", examples=["minimax"])

    def _improve(
        self, sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int
    ) -> Floats:
        space, metric = sampler.space, distance_of(sampler.space)
        count = max(_PROBES_PER_SCENARIO * len(points), _MIN_PROBES)
        reserve = _probes(sampler, min(_RESERVE * count, _MAX_PROBE_VALUES // len(space)), rng)
        probes = reserve[:count]
        if space.is_discrete.any():
            points = _swap_levels(sampler, points, probes, rng, fixed)
        if space.is_discrete.all():
            return distinct_points(sampler, points, rng, fixed)

        work = metric.cost(len(points) * len(probes))
        trial_count = int(np.clip(_WORK_PER_STEP // work, 1, _MAX_TRIALS))
        # The more factors, the more alike all distances are, and the sharper the start must be.
        softest = np.clip(len(space), *_FIRST_SHARPNESS)
        sharpnesses = np.geomspace(
            softest, _ROUGH_SHARPNESS, int(np.clip(_MAX_WORK // work, *_STEPS))
        )
        trials = starting_designs(sampler, points, trial_count, rng, fixed)
        loss_and_step = partial(_attraction, metric, probes)
        designs, losses = descend(sampler.region, trials, loss_and_step, sharpnesses, rng, fixed)
        points = designs[losses.argmin()]
        polished = _refine_exactly(sampler, points, rng, fixed)
        return (
            _refine_with_probes(sampler, points, reserve, rng, fixed)
            if polished is None
            else polished
        )


def _probes(sampler: Sampler, count: int, rng: np.random.Generator) -> Floats:
    """Up to `count` feasible points (q, k) in the unit cube, many of them on the boundary."""
    space = sampler.space
    points = sampler.draw(count, rng)
    unit = unit_cube(space, points)
    # The more factors, the more the largest gaps are in the very corners.
    reach = min(len(space), 12) / 2
    stretch = np.exp(reach * rng.normal((reach - 1) / 4, 1, (count, 1)).clip(0))
    outward = (unit.mean(axis=0) + stretch * (unit - unit.mean(axis=0))).clip(0, 1)
    probes = move_toward(sampler.region, points, space.from_coded(2 * outward - 1), rng)
    return unit_cube(space, probes[np.sort(np.unique(probes, axis=0, return_index=True)[1])])


def _attraction(
    metric: MixedDistance, probes: Floats, unit: Floats, sharpness: float
) -> tuple[Floats, Floats]:
    """A `LossAndStep` that moves each point towards the probes it covers, mainly the farthest."""
    squared = metric.between(unit, probes)
    nearest = squared.min(axis=1, keepdims=True)
    largest = nearest.max(axis=2, keepdims=True)
    theta = sharpness / np.maximum(largest, 1e-20)
    shares = np.exp(np.maximum((nearest - squared) * (2 * theta), -200))
    probe_weights = np.exp(np.maximum(theta * (nearest - largest), -60))
    weights = shares * (probe_weights / shares.sum(axis=1, keepdims=True))
    closer = weights @ probes / weights.sum(axis=2, keepdims=True) - unit
    return largest.ravel(), closer * (0.5 / sharpness)


def _refine_exactly(
    sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int
) -> Floats | None:
    """Continue with the Voronoi vertices as probes; None if they take too long to find."""
    region, metric = sampler.region, distance_of(sampler.space)
    finder = FarthestPointFinder(region, len(points))
    if (candidates := finder.candidates(unit_cube(sampler.space, points))) is None:
        return None
    steps = min(
        _MAX_CANDIDATES_VISITED // len(candidates),
        _MAX_SLICES_VISITED // len(finder.slices),
        _MAX_WORK // metric.cost(len(candidates) * len(points)),
    )
    if steps < _STEPS[0]:
        return None

    def loss_and_step(unit: Floats, sharpness: float) -> tuple[Floats, Floats]:
        if (candidates := finder.candidates(unit[0])) is None:
            return np.array([np.inf]), np.zeros_like(unit)
        return _attraction(metric, candidates, unit, sharpness)

    sharpnesses = np.geomspace(*_FINE_SHARPNESS, min(steps, _STEPS[1]))
    polished: Floats = descend(region, points[None], loss_and_step, sharpnesses, rng, fixed)[0][0]
    return polished


def _refine_with_probes(
    sampler: Sampler, points: Floats, reserve: Floats, rng: np.random.Generator, fixed: int
) -> Floats:
    """Continue with those reserve probes (q, k) that are farthest from the points (n, k)."""
    space, metric = sampler.space, distance_of(sampler.space)
    count = 1 + len(reserve) // (_RESERVE * _GAP_ROUNDS)
    steps = _MAX_WORK // metric.cost(len(points) * count * _GAP_ROUNDS**2)
    sharpnesses = np.geomspace(*_GAP_SHARPNESS, int(np.clip(steps, _STEPS[0], _STEPS[1] // 2)))
    gaps = metric.to_nearest(reserve, unit_cube(space, points))
    best, best_loss, is_probe = points, gaps.max(), np.arange(len(reserve)) < count
    for _ in range(_GAP_ROUNDS):
        is_probe[np.argsort(np.where(is_probe, 0, -gaps), kind="stable")[:count]] = True
        loss_and_step = partial(_attraction, metric, reserve[is_probe])
        points = descend(sampler.region, points[None], loss_and_step, sharpnesses, rng, fixed)[0][0]
        gaps = metric.to_nearest(reserve, unit_cube(space, points))
        if gaps.max() < best_loss:
            best, best_loss = points, gaps.max()
    return best


def _swap_levels(
    sampler: Sampler, points: Floats, probes: Floats, rng: np.random.Generator, fixed: int
) -> Floats:
    """The points (n, k) after those swaps of two rows' levels that bring the probes nearer."""
    space, metric = sampler.space, distance_of(sampler.space)
    if len(points) - fixed < 2 or len(space) < 2:
        return points
    tracker, unit = SwapTracker(sampler.region, points), unit_cube(space, points)
    squared = metric.between(unit, probes)
    best_loss = _covering_loss(squared)
    tries = min(_MAX_SWAPS, 10 * points.size, _MAX_WORK // squared.size)
    for column in rng.choice(np.flatnonzero(space.is_discrete), tries).tolist():
        pair = fixed + rng.choice(len(points) - fixed, 2, replace=False)
        if (
            unit[pair[0], column] == unit[pair[1], column]
            or not tracker.allowed(pair, column)[0, 1]
        ):
            continue
        before, swapped = squared[pair], unit[pair]
        swapped[:, column] = unit[pair[::-1], column]
        squared[pair] = metric.between(swapped, probes)
        if (loss := _covering_loss(squared)) < best_loss:
            best_loss, unit[pair] = loss, swapped
            tracker.swap(pair[:1], pair[1:], column)
        else:
            squared[pair] = before
    tracker.keep()
    return tracker.kept


def _covering_loss(squared: Floats) -> float:
    """A high power of each probe's distance to its nearest point, summed. The largest dominate."""
    return float(np.power(squared.min(axis=0), 8).sum())
