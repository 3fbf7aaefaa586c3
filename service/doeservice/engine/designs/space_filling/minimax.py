"""Minimax designs: no feasible point is far from a scenario."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.designs.distances import Metric
from doeservice.engine.designs.properties import metric_of, unit_cube
from doeservice.engine.designs.space_filling.covering import HoleFinder
from doeservice.engine.designs.space_filling.descent import descend, trial_designs
from doeservice.engine.designs.space_filling.distance_based import DistanceDesign
from doeservice.engine.designs.space_filling.grid import distinct_points
from doeservice.engine.designs.space_filling.strata import Placement
from doeservice.engine.designs.space_filling.swaps import Guard
from doeservice.engine.sampling.moves import toward
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.schema import Floats

# The region is represented by probes: so many for each scenario, within these limits.
_PROBES_A_SCENARIO = 30
_PROBES = (400, 8_000)
_MOST_PROBE_VALUES = 2_000_000

_ROUGH_SHARPNESS = (2.0, 30.0)
_FINE_SHARPNESS = (20.0, 400.0)
_STEPS = (10, 80)
_MOST_TRIALS = 8
_MOST_SWAPS = 600
# In passes over one value: of a step of all the trials, and of one stage of the search.
_WORK_A_STEP = 80_000
_MOST_WORK = 200_000_000
_MOST_HOLES_VISITED = 150_000
_MOST_SLICES_VISITED = 800


class Minimax(DistanceDesign):
    """Leave no part of the region far from a scenario. The scenarios keep off its boundary."""

    start_placement: ClassVar[Placement] = "center"

    method: Literal["minimax"] = Field(description="The design method.", examples=["minimax"])

    def _improve(
        self, sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int
    ) -> Floats:
        space, metric = sampler.space, metric_of(sampler.space)
        probes = _probes(sampler, len(points), rng)
        if space.is_discrete.any():
            points = _swap_levels(sampler, points, probes, rng, fixed)
        if space.is_discrete.all():
            return distinct_points(sampler, points, rng, fixed)

        work = metric.cost(len(points) * len(probes))
        count = int(np.clip(_WORK_A_STEP // work, 1, _MOST_TRIALS))
        sharpnesses = np.geomspace(*_ROUGH_SHARPNESS, int(np.clip(_MOST_WORK // work, *_STEPS)))
        trials = trial_designs(sampler, points, count, rng, fixed)
        slope = partial(_attraction, metric, probes)
        designs, losses = descend(sampler.region, trials, slope, sharpnesses, rng, fixed)
        return _polish(sampler, designs[losses.argmin()], rng, fixed)


def _probes(sampler: Sampler, size: int, rng: np.random.Generator) -> Floats:
    """Feasible places (q, k) in the unit cube. Half are pushed outward, where the gaps are."""
    space = sampler.space
    count = min(int(np.clip(_PROBES_A_SCENARIO * size, *_PROBES)), _MOST_PROBE_VALUES // len(space))
    points = sampler.draw(count, rng)
    unit = unit_cube(space, points)
    stretch = np.exp(rng.standard_normal((count, 1)).clip(0))
    outward = (unit.mean(axis=0) + stretch * (unit - unit.mean(axis=0))).clip(0, 1)
    return unit_cube(space, toward(sampler.region, points, space.from_coded(2 * outward - 1), rng))


def _attraction(
    metric: Metric, probes: Floats, unit: Floats, sharpness: float
) -> tuple[Floats, Floats]:
    """A `Slope`: each point moves to the probes that it is nearest to, most to the farthest."""
    squared = metric.between(unit, probes)
    nearest = squared.min(axis=1, keepdims=True)
    largest = nearest.max(axis=2, keepdims=True)
    theta = sharpness / np.maximum(largest, 1e-20)
    shares = np.exp(np.maximum((nearest - squared) * (2 * theta), -200))
    urgency = np.exp(np.maximum(theta * (nearest - largest), -60))
    weights = shares * (urgency / shares.sum(axis=1, keepdims=True))
    closer = weights @ probes / weights.sum(axis=2, keepdims=True) - unit
    return largest.ravel(), closer * (0.5 / sharpness)


def _polish(sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int) -> Floats:
    """Go on with the exact holes in place of the probes, where those are quick to find."""
    region, metric = sampler.region, metric_of(sampler.space)
    finder = HoleFinder(region, len(points))
    if (holes := finder.holes(unit_cube(sampler.space, points))) is None:
        return points
    steps = min(
        _MOST_HOLES_VISITED // len(holes),
        _MOST_SLICES_VISITED // len(finder.slices),
        _MOST_WORK // metric.cost(len(holes) * len(points)),
    )
    if steps < _STEPS[0]:
        return points

    def slope(unit: Floats, sharpness: float) -> tuple[Floats, Floats]:
        if (holes := finder.holes(unit[0])) is None:
            return np.array([np.inf]), np.zeros_like(unit)
        return _attraction(metric, holes, unit, sharpness)

    sharpnesses = np.geomspace(*_FINE_SHARPNESS, min(steps, _STEPS[1]))
    polished: Floats = descend(region, points[None], slope, sharpnesses, rng, fixed)[0][0]
    return polished


def _swap_levels(
    sampler: Sampler, points: Floats, probes: Floats, rng: np.random.Generator, fixed: int
) -> Floats:
    """The points (n, k) after those swaps of two rows' levels that bring the probes nearer."""
    space, metric = sampler.space, metric_of(sampler.space)
    if len(points) - fixed < 2 or len(space) < 2:
        return points
    guard, unit = Guard(sampler.region, points), unit_cube(space, points)
    squared = metric.between(unit, probes)
    least = _roughness(squared)
    tries = min(_MOST_SWAPS, 10 * points.size, _MOST_WORK // squared.size)
    for column in rng.choice(np.flatnonzero(space.is_discrete), tries).tolist():
        pair = fixed + rng.choice(len(points) - fixed, 2, replace=False)
        if unit[pair[0], column] == unit[pair[1], column] or not guard.allowed(pair, column)[0, 1]:
            continue
        before, swapped = squared[pair], unit[pair]
        swapped[:, column] = unit[pair[::-1], column]
        squared[pair] = metric.between(swapped, probes)
        if (roughness := _roughness(squared)) < least:
            least, unit[pair] = roughness, swapped
            guard.swap(pair[:1], pair[1:], column)
        else:
            squared[pair] = before
    guard.keep()
    return guard.kept


def _roughness(squared: Floats) -> float:
    """A high power of each probe's distance to its nearest point, summed. The largest dominate."""
    return float(np.power(squared.min(axis=0), 8).sum())
