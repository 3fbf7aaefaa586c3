"""Where a point may go in one step of the exchange."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.optimal.geometry import feasible_range
from doeservice.engine.designs.optimal.problem import Problem

# From points (s, k) to c candidates for each, (s, c, k). All are feasible.
Move: TypeAlias = Callable[[Floats], Floats]

_MAX_LISTED_LEVELS = 12
# Small steps, as shares of the range that is open to a point.
_NUDGES = np.outer([-1, 1], 0.5 ** np.arange(3, 11)).ravel()
_JUMPS = 16
_SLIDES = 8
_COARSE_SLIDES = np.array([1.0, 0.5])
_FINE_SLIDES = np.outer([-1, 1], 0.25 ** np.arange(1, 5)).ravel()


def moves_of(problem: Problem, rng: np.random.Generator, fine: bool, divisions: int) -> list[Move]:
    """One move for each factor in the model, and under constraints two that change several.

    A factor's range is cut in `divisions` parts for each power of it. `fine` adds small steps.
    """
    degrees = problem.basis.degrees
    moves: list[Move] = [
        partial(_change_factor, problem, factor, max(divisions * int(degrees[factor]), 1), fine)
        for factor in np.union1d(np.flatnonzero(degrees), problem.constrained).tolist()
    ]
    if len(problem.constrained):
        moves.append(partial(_jump, problem, rng))
    if len(problem.vertices) and not problem.space.is_discrete[problem.constrained].all():
        moves.append(partial(_slide, problem, rng, _FINE_SLIDES if fine else _COARSE_SLIDES))
    return moves


def _change_factor(problem: Problem, factor: int, parts: int, fine: bool, points: Floats) -> Floats:
    """Try the ends of the factor's feasible range, and evenly spaced values between them."""
    space, is_constrained = problem.space, factor in problem.constrained
    low, high = space.low[factor : factor + 1], space.high[factor : factor + 1]
    if is_constrained:
        low, high = (end[:, None] for end in feasible_range(problem.region, points, factor))
    if space.is_categorical[factor] or space.level_counts[factor] <= _MAX_LISTED_LEVELS:
        values = space.low[factor] + np.arange(space.level_counts[factor])
    else:
        here = points[:, factor : factor + 1] if fine else None
        values = _spaced(low, high, parts, here, space.is_log[factor])
        if space.is_discrete[factor]:
            values = np.round(values)
            values = values if here is None else np.hstack([values, here - 1, here + 1])
    candidates = np.repeat(points[:, None], values.shape[-1], axis=1)
    candidates[..., factor] = np.minimum(np.maximum(values, low), high)
    return _feasible(problem, candidates, points) if is_constrained else candidates


def _spaced(low: Floats, high: Floats, parts: int, here: Floats | None, is_log: bool) -> Floats:
    """Values from `low` to `high`, which come out exactly, and some close to `here` (s, 1)."""
    shares = np.arange(parts + 1) / parts
    grid = low ** (1 - shares) * high**shares if is_log else low * (1 - shares) + high * shares
    if here is None:
        return grid
    near = here * (high / low) ** _NUDGES if is_log else here + (high - low) * _NUDGES
    return np.hstack([np.broadcast_to(grid, (len(here), parts + 1)), near])


def _jump(problem: Problem, rng: np.random.Generator, points: Floats) -> Floats:
    """Move all constrained factors: to a vertex, halfway between two, or to any other point."""
    corners = _some(problem.vertices, _JUMPS, rng)
    partners = corners[rng.permutation(len(corners))]
    halfway = np.where(problem.space.is_discrete, corners, (corners + partners) / 2)
    targets = np.vstack([corners, halfway, _some(problem.sample, _JUMPS, rng)])
    candidates = np.repeat(points[:, None], len(targets), axis=1)
    candidates[..., problem.constrained] = targets[:, problem.constrained]
    return _feasible(problem, candidates, points)


def _slide(problem: Problem, rng: np.random.Generator, shares: Floats, points: Floats) -> Floats:
    """Go towards vertices, or away from them. So a point can move along a slanted edge or face."""
    space = problem.space
    slides = problem.region.is_bound & ~space.is_discrete
    ways = (_some(problem.vertices, _SLIDES, rng) - points[:, None]) * slides
    steps = (ways[:, :, None] * shares[:, None]).reshape(len(points), -1, len(space))
    return _feasible(problem, np.clip(points[:, None] + steps, space.low, space.high), points)


def _some(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    return points if len(points) <= count else points[rng.choice(len(points), count, replace=False)]


def _feasible(problem: Problem, candidates: Floats, points: Floats) -> Floats:
    return np.where(problem.region.contains(candidates)[..., None], candidates, points[:, None])
