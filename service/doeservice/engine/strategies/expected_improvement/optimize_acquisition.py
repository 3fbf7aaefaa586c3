"""The highest point of an acquisition function, for factors of any type and within constraints.

The scenarios of one step after the pilot, each chosen with those before it still out.
"""

from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import points_of
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.strategies.expected_improvement.acquisition import Acquisition, Hazards
from doeservice.engine.strategies.expected_improvement.surrogates import Beliefs
from doeservice.engine.strategies.infill.candidates import Batch, candidate_points, untaken
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

# From points (m, k) to scores (m,).
Score: TypeAlias = Callable[[Floats], Floats]

_NEIGHBOURS = 256
_CLIMBERS = 3  # from the candidates all over the region; one more starts near the best scenarios
_TRIALS = 32  # for each climber in each round
# In coded units. A move's length is drawn between a round's reach and a share of it.
_REACHES = (0.5, 0.3, 0.15, 0.07, 0.03, 0.01)
_SHORTEST_SHARE = 0.1
_SHORTEST_NEIGHBOUR_SHARE = 0.002
_POLISH_EVALUATIONS = 25
_DIFFERENCE = 1e-5


def highest_point(
    study: Study,
    score: Score,
    leaders: Floats,
    taken: Collection[str],
    rng: np.random.Generator,
    is_thorough: bool,
) -> Floats | None:
    """A feasible point (k,) whose key is not taken, or None if there is none.

    Candidates lie all over the region and around the `leaders` (b, k). If it `is_thorough`, the
    best of them climb by ever shorter random moves, and the winner goes on by its gradient.
    """
    starts = [_top(candidate_points(study, taken, rng, _NEIGHBOURS * 2), score, _CLIMBERS)]
    if len(leaders):
        origins = leaders[np.arange(_NEIGHBOURS) % len(leaders)]
        near = _moved(study, origins, _REACHES[0], _SHORTEST_NEIGHBOUR_SHARE, rng)
        starts.append(_top(untaken(near, taken), score, 1))
    climbers = np.vstack(starts)
    if not len(climbers):
        return None
    if not is_thorough:
        return np.asarray(_top(climbers, score, 1)[0])

    for reach in _REACHES:
        origins = np.repeat(climbers, _TRIALS, axis=0)
        trials = _moved(study, origins, reach, _SHORTEST_SHARE, rng)
        stays = np.array([point_key(trial) in taken for trial in trials])
        stays[::_TRIALS] = True
        trials[stays] = origins[stays]
        winners = score(trials).reshape(-1, _TRIALS).argmax(axis=1)
        climbers = trials[np.arange(len(climbers)) * _TRIALS + winners]
    best = _top(climbers, score, 1)
    finalists = np.vstack([best, _polished(study, score, best, rng)])
    return np.asarray(_top(untaken(finalists, taken), score, 1)[0])


def _top(points: Floats, score: Score, count: int) -> Floats:
    return points[np.argsort(-score(points), kind="stable")[:count]] if len(points) else points


def _moved(
    study: Study, origins: Floats, reach: float, shortest_share: float, rng: np.random.Generator
) -> Floats:
    """A random feasible point near each of the feasible origins (m, k)."""
    space, shape = study.space, origins.shape
    lengths = reach * shortest_share ** rng.random((len(origins), 1))
    coded = space.to_coded(origins) + lengths * rng.standard_normal(shape)
    targets = space.from_coded(coded.clip(-1, 1))
    if space.is_discrete.any():
        # A short move would never leave a level, so now and then a factor jumps.
        next_levels = (origins + rng.choice([-1, 1], shape)).clip(space.low, space.high)
        jumps = np.where(space.is_categorical, space.from_unit(rng.random(shape)), next_levels)
        does_jump = space.is_discrete & (rng.random(shape) < 0.5 / space.is_discrete.sum())
        targets = np.where(does_jump, jumps, np.where(space.is_categorical, origins, targets))
    return _within_constraints(study, origins, targets, rng)


def _within_constraints(
    study: Study, origins: Floats, targets: Floats, rng: np.random.Generator
) -> Floats:
    """The targets (m, k), or for an infeasible one a point on the way from its origin."""
    is_outside = ~study.region.contains(targets)
    if is_outside.any():
        targets[is_outside] = move_toward(
            study.region, origins[is_outside], targets[is_outside], rng
        )
    return targets


def _polished(study: Study, score: Score, start: Floats, rng: np.random.Generator) -> Floats:
    """The start (1, k) after a quasi-Newton search over its continuous factors."""
    space = study.space
    columns = np.flatnonzero(~space.is_discrete)
    if not len(columns):
        return start
    origin = space.to_coded(start)
    nudges = _DIFFERENCE * np.vstack([np.zeros(len(columns)), np.eye(len(columns))])

    def points_at(values: Floats) -> Floats:
        coded = np.repeat(origin, len(values), axis=0)
        coded[:, columns] = values
        return np.where(space.is_discrete, start, space.from_coded(coded))

    def loss_and_gradient(values: Floats) -> tuple[float, Floats]:
        losses = -score(points_at(values + nudges))
        return float(losses[0]), (losses[1:] - losses[0]) / _DIFFERENCE

    found = minimize(
        loss_and_gradient,
        origin[0, columns],
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * len(columns),
        options={"maxfun": _POLISH_EVALUATIONS, "maxls": 8, "ftol": 1e-5},
    )
    return _within_constraints(study, start, points_at(found.x[None].clip(-1, 1)), rng)


# These bound the time of a step. With more scenarios out than the first, a new one is not
# polished; with more than the second, beliefs rest on beliefs, and it fills a gap instead.
_MAX_OUT_TO_POLISH = 16
_MAX_OUT = 100
_GAPS_AT_ONCE = 64
_LEADERS = 3
# As a share of the ranges. An exact result this near to another would only repeat it.
_MIN_DISTANCE = 1e-5


class Proposals:
    """Adds to a batch, which may hold pilot points already."""

    def __init__(self, study: Study, beliefs: Beliefs, batch: Batch) -> None:
        self._study, self._beliefs, self._batch = study, beliefs, batch
        scenarios, factor_count = batch.scenarios, len(study.space)
        answered = {scenario.number for scenario in beliefs.results.scenarios}
        waiting = [each for each in scenarios if each.is_open and each.number not in answered]
        self._waiting = points_of(waiting, factor_count)
        self._hazards = Hazards(study.space, scenarios, beliefs.results.points)

    def fill(self, size: int) -> None:
        """Bring the batch to this size, or as near as the untried scenarios allow."""
        study, batch = self._study, self._batch
        while (before := len(batch)) < size:
            rng = generator(study.seed, "expected improvement", len(batch.taken))
            out = np.vstack([self._waiting, batch.points])
            acquisition = Acquisition(study.space, self._beliefs, self._hazards, out)
            if not acquisition.is_informed or len(out) > _MAX_OUT:
                self._fill_gaps(min(size - before, _GAPS_AT_ONCE), rng)
            else:
                is_thorough = len(out) <= _MAX_OUT_TO_POLISH
                point = highest_point(
                    study, acquisition, self._leaders, batch.taken, rng, is_thorough
                )
                if point is None or self._is_redundant(point):
                    self._fill_gaps(1, rng)
                else:
                    batch.add_from(point[None], 1)
            if len(batch) == before:
                return

    @property
    def _leaders(self) -> Floats:
        beliefs = self._beliefs
        nearest = [] if beliefs.leader is None else [beliefs.leader]
        return beliefs.results.points[beliefs.feasible_rows[:_LEADERS] or nearest]

    def _is_redundant(self, point: Floats) -> bool:
        space = self._study.space
        if self._beliefs.results.is_noisy or space.is_discrete.all():
            return False
        others = to_inputs(space, self._batch.occupied)
        return bool(cdist(to_inputs(space, point[None]), others).min() < _MIN_DISTANCE)

    def _fill_gaps(self, count: int, rng: np.random.Generator) -> None:
        candidates = candidate_points(self._study, self._batch.taken, rng, 8 * count)
        if len(candidates):
            promising = candidates[self._hazards.is_promising(candidates)]
            self._batch.add_from(promising if len(promising) else candidates, count)
