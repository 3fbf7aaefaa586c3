"""Random walks on a grid, which move every factor once."""

from dataclasses import dataclass

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.study.space import Space


@dataclass(frozen=True)
class Trajectory:
    points: Floats  # (k + 1, k) in natural units
    moved: Integers  # (k,) the factor that each step moves
    # (k,) each step as a signed share of its factor's range; ±1 for a change of category.
    steps: Floats


def trajectory(space: Space, levels: int, seed: int, number: int) -> Trajectory:
    """A walk on `levels` values a factor, in steps of `levels` / 2 places.

    With that step every level is equally likely. Each walk has its own random stream, so the
    walks are independent, and more of them leave the earlier ones as they are.
    """
    rng, count = generator(seed, "morris", number), len(space)
    lower, upper = _pairs(space, levels, rng)
    is_rising = rng.random(count) < 0.5
    start, end = np.where(is_rising, lower, upper), np.where(is_rising, upper, lower)

    moved = rng.permutation(count)
    has_moved = np.arange(count + 1)[:, None] > np.argsort(moved)
    shares = (space.to_coded(end) - space.to_coded(start)) / 2
    steps = np.where(space.is_categorical, np.sign(shares), shares)
    return Trajectory(np.where(has_moved, end, start), moved, steps[moved])


def _pairs(space: Space, levels: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The two values between which each factor moves; both have shape (k,)."""
    grid = np.linspace(-1, 1, levels)
    places = rng.integers(levels // 2, size=len(space))
    lower, upper = space.from_coded(grid[places]), space.from_coded(grid[places + levels // 2])
    # Both may round to the same value of an integer factor that has very few.
    is_stuck = lower == upper
    lower, upper = np.where(is_stuck, space.low, lower), np.where(is_stuck, space.high, upper)
    for column in np.flatnonzero(space.is_categorical):
        chosen = rng.choice(int(space.level_counts[column]), size=2, replace=False)
        lower[column], upper[column] = np.sort(chosen)
    return lower, upper
