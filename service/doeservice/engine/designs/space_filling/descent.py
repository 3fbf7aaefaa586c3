"""Move the continuous factors of several trial designs downhill at once, within the region."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.distances import unit_cube
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study.constraints import Region

# From trial designs (s, n, k) in the unit cube and a sharpness, to their losses (s,) and the step
# (s, n, k) that lowers a smooth stand-in for the loss. The sharper, the closer the stand-in.
Slope: TypeAlias = Callable[[Floats, float], tuple[Floats, Floats]]

_MOMENTUM = 0.85


def trial_designs(
    sampler: Sampler, points: Floats, count: int, rng: np.random.Generator, fixed: int
) -> Floats:
    """The points (n, k), then copies with random continuous values; shape (count, n, k)."""
    trials = np.tile(points, (count, 1, 1))
    if count > 1:
        free = trials[1:, fixed:]
        rows = free.reshape(-1, len(sampler.space))
        moved = move_toward(sampler.region, rows, sampler.draw(len(rows), rng), rng)
        free[:] = moved.reshape(free.shape)
    return trials


def descend(
    region: Region,
    trials: Floats,
    slope: Slope,
    sharpnesses: Floats,
    rng: np.random.Generator,
    fixed: int,
) -> tuple[Floats, Floats]:
    """The best state (s, n, k) that each trial design reaches, and its loss (s,).

    There is one step for each sharpness. The first `fixed` rows stay.
    """
    space, trials = region.space, trials.copy()
    best, least = trials.copy(), np.full(len(trials), np.inf)
    previous = unit_cube(space, trials)
    for sharpness in sharpnesses.tolist():
        unit = unit_cube(space, trials)
        losses, steps = slope(unit, sharpness)
        for trial in np.flatnonzero(losses < least).tolist():
            if not _has_twins(unit[trial]):
                best[trial], least[trial] = trials[trial], losses[trial]

        wanted = (unit + steps + _MOMENTUM * (unit - previous))[:, fixed:].clip(0, 1)
        targets = space.from_coded(2 * wanted - 1).reshape(-1, len(space))
        moved = move_toward(region, trials[:, fixed:].reshape(targets.shape), targets, rng)
        trials[:, fixed:], previous = moved.reshape(wanted.shape), unit
    return best, least


def _has_twins(unit: Floats) -> bool:
    """Whether two points (n, k) all but coincide, as when both are drawn into one corner."""
    return len({row.tobytes() for row in unit.round(9) + 0.0}) < len(unit)
