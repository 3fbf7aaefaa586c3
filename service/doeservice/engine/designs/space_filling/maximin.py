"""Maximin designs (Johnson, Moore and Ylvisaker 1990), which maximize the smallest distance."""

from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.distances import MixedDistance, distance_of
from doeservice.engine.designs.space_filling.distance_based import (
    DistanceDesign,
    descend,
    starting_designs,
)
from doeservice.engine.designs.space_filling.strata import Placement
from doeservice.engine.sampling.sampler import Sampler

_SHARPNESS = (3.0, 1_000.0)
_STEPS = (10, 250)
_MAX_TRIALS = 24
# The work allowed for one step of all trial designs and for a whole search, in the units of
# `MixedDistance.cost`.
_WORK_PER_STEP = 40_000
_MAX_WORK = 200_000_000


class Maximin(DistanceDesign):
    """Keep the scenarios as far apart as the region allows. Many end up on its boundary."""

    scenario_limit: ClassVar[int] = 2_000
    start_placement: ClassVar[Placement] = "ends"

    method: Literal["maximin"] = Field(description="The design method.", examples=["maximin"])

    def _improve(
        self, sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int
    ) -> Floats:
        if sampler.space.is_discrete.all() or len(points) < 2:
            return points
        metric = distance_of(sampler.space)
        work = metric.cost(len(points) ** 2)
        count = int(np.clip(_WORK_PER_STEP // work, 1, _MAX_TRIALS))
        sharpnesses = np.geomspace(*_SHARPNESS, int(np.clip(_MAX_WORK // work, *_STEPS)))
        trials = starting_designs(sampler, points, count, rng, fixed)
        loss_and_step = partial(_repulsion, metric, fixed, rng)
        designs, losses = descend(sampler.region, trials, loss_and_step, sharpnesses, rng, fixed)
        best: Floats = designs[losses.argmin()]
        return best


def _repulsion(
    metric: MixedDistance, fixed: int, rng: np.random.Generator, unit: Floats, sharpness: float
) -> tuple[Floats, Floats]:
    """A `LossAndStep`: each point moves away from its neighbours, with weights exp(-θ·d²)."""
    own = np.arange(unit.shape[1])
    squared = metric.between(unit, unit)
    squared[:, own, own] = np.inf
    nearest = squared.min(axis=2, keepdims=True)
    losses = -nearest[:, fixed:].min(axis=(1, 2))
    typical = np.maximum(nearest[:, fixed:].mean(axis=1, keepdims=True), 1e-20)
    weights = np.exp(np.maximum((nearest - squared) * (sharpness / typical), -60))
    away = unit - weights @ unit / weights.sum(axis=2, keepdims=True)
    # A little noise frees points that coincide, or that push each other along a face.
    noise = rng.standard_normal(unit.shape) * np.sqrt(typical / unit.shape[2])
    return losses, (away + 0.3 * noise) / sharpness
