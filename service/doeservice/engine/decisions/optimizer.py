"""Multistart local search over continuous, integer and categorical factors.

The optimizer ranks candidate points, takes the best as starts, and improves them in stages. In each
stage a *move* proposes trial points, and a point gives way to its best trial if that is better. The
moves at the end of this module polish the continuous factors or change the discrete ones. A caller
chooses the candidates and the stages: `decisions.minimize` does so for a fitted metamodel, and
`strategies.expected_improvement` for an acquisition function.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, lru_cache
from math import inf
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.decisions.domain import relaxed
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.sampling.projection import project
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.space import Space, point_key

# From points (m, k) to an array with m rows.
BatchFunction: TypeAlias = Callable[[Floats], Floats]
# From s points (s, k) to an array of trial points (t, k) for each of them.
Move: TypeAlias = Callable[["MixedVariableOptimizer", Floats], Sequence[Floats]]

# A limit counts as met if its excess is no larger than this.
TOLERANCE = 1e-9

_ROUNDINGS = 64
_MAX_PAIR_MOVES = 2_000
_MAX_POLISHED_NEIGHBOURS = 8


class Objective(ABC):
    """A function to minimize, and c limits that take precedence over it."""

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """For points (m, k), the value and then the excess over each limit; shape (m, 1 + c)."""

    @property
    def margins(self) -> Floats:
        """How far inside each limit a gradient solver should aim; shape (c,)."""
        return np.empty(0)


class GradientSolver(NamedTuple):
    """How continuous factors are polished.

    SLSQP follows the limits and the linear constraints. L-BFGS-B is cheaper and knows only the
    bounds, so its result is pulled back into the region.
    """

    method: Literal["SLSQP", "L-BFGS-B"]
    differences: Literal["central", "forward"]
    # The step of the finite differences, in coded units.
    step: float
    options: Mapping[str, float]


class SearchStage(NamedTuple):
    """A move that is repeated until it brings no improvement, at most `max_rounds` times."""

    move: Move
    max_rounds: int = 1
    # Whether a round that passes `max_evaluations` is discarded and ends the stage.
    stops_at_budget: bool = False


class MixedVariableOptimizer:
    """Minimizes a cheap objective over a region with factors of any type.

    Parameters
    ----------
    region : Region
        The bounds and the linear constraints of the k factors.
    objective : Objective
        The function to minimize, with its limits.
    solver : GradientSolver
        How to polish continuous factors.
    rng : numpy.random.Generator
        The source of random moves.
    max_evaluations : float
        The number of evaluated points after which no further polishing begins.
    excluded : collection of str
        The keys of points that may not be returned.
    """

    def __init__(
        self,
        region: Region,
        objective: Objective,
        solver: GradientSolver,
        rng: np.random.Generator,
        *,
        max_evaluations: float = inf,
        excluded: Collection[str] = (),
    ) -> None:
        self.region, self.space, self.rng = region, region.space, rng
        self._objective, self._solver = objective, solver
        self._max_evaluations, self._excluded = max_evaluations, excluded
        self._evaluations = 0

    def starts(self, candidates: Floats, count: int, min_distance: float = 0.0) -> Floats:
        """The best `count` of the candidates (m, k) that lie apart, in coded units."""
        ranked = self.rank(candidates)
        coded, is_left = self.space.to_coded(ranked), np.ones(len(ranked), dtype=bool)
        min_distances = np.where(self.space.is_categorical, 0, min_distance)
        rows: list[int] = []
        while is_left.any() and len(rows) < count:
            rows.append(int(is_left.argmax()))
            is_left &= (np.abs(coded - coded[rows[-1]]) > min_distances).any(axis=1)
        return ranked[rows]

    def minimize(
        self,
        start_batches: Sequence[Floats],
        stages: Sequence[SearchStage],
        final_stages: Sequence[SearchStage],
    ) -> Floats:
        """Improve every start, and then the best of the results.

        Parameters
        ----------
        start_batches : sequence of arrays of shape (s, k)
            Feasible starts. Those of one batch move together, and their trials share a call of the
            objective. A batch is finished before the next one begins.
        stages : sequence of SearchStage
            The stages that every start goes through.
        final_stages : sequence of SearchStage
            The stages that only the best result goes through.

        Returns
        -------
        array of shape (k,)
            The best point found. Meeting the limits counts before the objective's value.
        """
        ends = np.vstack([self._descend(batch, stages) for batch in start_batches])
        return np.asarray(self._descend(self.rank(ends)[:1], final_stages)[0])

    def rank(self, points: Floats) -> Floats:
        """Those of the points (m, k) that are feasible and not excluded, the best first."""
        points = points[self._is_allowed(points)]
        return points[_order(self.evaluate(points))] if len(points) else points

    def evaluate(self, points: Floats) -> Floats:
        """Call the objective, and count the points against `max_evaluations`."""
        self._evaluations += len(points)
        return self._objective(points)

    @property
    def is_over_budget(self) -> bool:
        return self._evaluations > self._max_evaluations

    def is_excluded(self, points: Floats) -> Booleans:
        if not self._excluded:
            return np.zeros(len(points), dtype=bool)
        return np.array([point_key(point) in self._excluded for point in points], dtype=bool)

    def pull_inside(self, origins: Floats, targets: Floats) -> Floats:
        """The targets (m, k), with each infeasible one replaced by a point nearer its origin."""
        targets = project(self.region, targets)
        points, is_outside = targets.copy(), ~self.region.contains(targets)
        if is_outside.any():
            points[is_outside] = move_toward(
                self.region, origins[is_outside], targets[is_outside], self.rng
            )
        return points

    def polish(self, start: Floats, moving: Booleans) -> Floats:
        """A local minimum (k,) in the `moving` factors, with integer ones taken as continuous."""
        if self.is_over_budget or not moving.any():
            return start
        origin = self._relaxed_space.to_coded(start)

        def points_at(coded: Floats) -> Floats:
            full = np.tile(origin, (len(coded), 1))
            full[:, moving] = coded
            return np.where(moving, self._relaxed_space.from_coded(full), start)

        if self._solver.method == "SLSQP":
            coded = self._constrained_minimum(points_at, origin[moving], moving)
            return np.asarray(points_at(coded[None])[0])
        coded = _local_minimum(
            lambda trials: self.evaluate(project(self.region, points_at(trials), moving)),
            origin[moving],
            self._solver,
        )
        return np.asarray(self.pull_inside(start[None], points_at(coded[None]))[0])

    @cached_property
    def _relaxed_space(self) -> Space:
        return relaxed(self.space)

    def _is_allowed(self, points: Floats) -> Booleans:
        is_feasible = self.space.contains(points) & self.region.contains(points)
        return is_feasible & ~self.is_excluded(points)

    def _descend(self, points: Floats, stages: Sequence[SearchStage]) -> Floats:
        for stage in stages:
            for _ in range(stage.max_rounds):
                moved = self._best_trials(points, stage.move(self, points))
                if (moved == points).all() or (stage.stops_at_budget and self.is_over_budget):
                    break
                points = moved
        return points

    def _best_trials(self, points: Floats, trials: Sequence[Floats]) -> Floats:
        """For each of the points (s, k), its best trial, or itself if no trial is better."""
        trials = [self._onto_equalities(own) for own in trials]
        groups = [
            np.vstack([point, own[self._is_allowed(own)]])
            for point, own in zip(points, trials, strict=True)
        ]
        borders = np.cumsum([len(group) for group in groups])[:-1]
        results = np.split(self.evaluate(np.vstack(groups)), borders)
        return np.array([group[_order(own)[0]] for group, own in zip(groups, results, strict=True)])

    def _onto_equalities(self, points: Floats) -> Floats:
        """Let continuous factors make up for a discrete step or a solver's tolerance.

        Those at a bound move only if the others cannot do it.
        """
        region, space = self.region, self.space
        is_inside = ~space.is_discrete & (space.low < points) & (points < space.high)
        return project(region, project(region, points, is_inside), ~space.is_discrete)

    def _constrained_minimum(
        self, points_at: BatchFunction, coded: Floats, moving: Booleans
    ) -> Floats:
        """First meet the limits, if the start breaks them, and then minimize within them."""
        region, margins = self.region, self._objective.margins
        is_moved = region.matrix[:, moving].any(axis=1) & region.is_varying_row
        is_held = moving[region.equalities.dependent]
        held, targets = region.equalities.matrix[is_held], region.equalities.targets[is_held]
        held_widths = np.abs(held) @ (self.space.high - self.space.low)
        widths = (np.abs(region.matrix) @ (self.space.high - self.space.low))[is_moved]

        def linear_excesses(points: Floats) -> Floats:
            excesses = (points @ region.matrix.T - region.limits)[:, is_moved]
            misses = (points @ held.T - targets) / held_widths
            return np.column_stack([excesses / widths + TOLERANCE, misses])

        def violation(trials: Floats) -> Floats:
            points = points_at(trials)
            excesses = np.maximum(self.evaluate(points)[:, 1:] + 100 * margins, 0)
            return np.column_stack([np.linalg.norm(excesses, axis=1), linear_excesses(points)])

        def value(trials: Floats) -> Floats:
            points = points_at(trials)
            results = self.evaluate(points)
            results[:, 1:] += np.where(margins > 0, margins, -TOLERANCE)
            return np.column_stack([results, linear_excesses(points)])

        def breaks_limits(trial: Floats) -> bool:
            return bool((self.evaluate(points_at(trial[None]))[0, 1:] > TOLERANCE).any())

        if breaks_limits(coded):
            coded = _local_minimum(violation, coded, self._solver, len(held))
        if not breaks_limits(coded):
            coded = _local_minimum(value, coded, self._solver, len(held))
        return coded


def polish_continuous(optimizer: MixedVariableOptimizer, points: Floats) -> list[Floats]:
    """The move to a local minimum in the continuous factors."""
    return [optimizer.polish(point, ~optimizer.space.is_discrete)[None] for point in points]


def relax_and_round(optimizer: MixedVariableOptimizer, points: Floats) -> list[Floats]:
    """The move that polishes integer factors as if they were continuous, and then rounds them."""
    space, trials = optimizer.space, []
    for point in points:
        unrounded = optimizer.polish(point, ~space.is_categorical)
        # Plain rounding may break a constraint, so random roundings are tried as well.
        random_shifts = optimizer.rng.random((_ROUNDINGS - 1, len(space)))
        shifts = np.vstack([np.full(len(space), 0.5), random_shifts])
        whole = space.from_positions(np.floor(space.to_positions(unrounded) + shifts))
        rounded = np.where(space.is_discrete, whole, unrounded)
        trials.append(np.vstack([rounded, optimizer.polish(rounded[0], ~space.is_discrete)]))
    return trials


def discrete_neighbours(optimizer: MixedVariableOptimizer, points: Floats) -> list[Floats]:
    """The move that changes one discrete factor by any distance, or two by a short one."""
    return [_neighbours(optimizer.space, point, optimizer.rng) for point in points]


def polished_neighbours(optimizer: MixedVariableOptimizer, points: Floats) -> list[Floats]:
    """The move by one discrete step, which may pay only after the continuous factors follow."""
    space, trials = optimizer.space, []
    for point in points:
        neighbours = _neighbours(space, point, optimizer.rng)
        distances = np.abs(space.to_positions(neighbours) - space.to_positions(point))
        steps = np.where(space.is_categorical, neighbours != point, distances)
        nearest = neighbours[steps.sum(axis=1) == 1]
        best = nearest[optimizer.evaluate(nearest)[:, 0].argsort()[:_MAX_POLISHED_NEIGHBOURS]]
        trials.append(np.vstack([best[:0], *polish_continuous(optimizer, best)]))
    return trials


def random_steps(count: int, min_share: float, max_length: float) -> Move:
    """The move that compares `count` points: the present one, and others from `perturb`."""

    def move(optimizer: MixedVariableOptimizer, points: Floats) -> list[Floats]:
        origins = np.repeat(points, count, axis=0)
        trials = perturb(optimizer, origins, min_share, max_length)
        trials = np.where(optimizer.is_excluded(trials)[:, None], origins, trials)
        return [own[1:] for own in np.split(trials, len(points))]

    return move


def perturb(
    optimizer: MixedVariableOptimizer, origins: Floats, min_share: float, max_length: float
) -> Floats:
    """A random feasible point near each of the feasible origins (m, k).

    A step is normal. Its standard deviation in coded units is log-uniform between `max_length` and
    the share `min_share` of it.
    """
    space, rng, shape = optimizer.space, optimizer.rng, origins.shape
    lengths = max_length * min_share ** rng.random((len(origins), 1))
    coded = space.to_coded(origins) + lengths * rng.standard_normal(shape)
    targets = space.from_coded(coded.clip(-1, 1))
    if space.is_discrete.any():
        # A short step would never leave a level, so now and then a factor jumps to another.
        next_levels = space.shifted(origins, rng.choice([-1, 1], shape)).clip(space.low, space.high)
        jumps = np.where(space.is_categorical, space.from_unit(rng.random(shape)), next_levels)
        does_jump = space.is_discrete & (rng.random(shape) < 0.5 / space.is_discrete.sum())
        targets = np.where(does_jump, jumps, np.where(space.is_categorical, origins, targets))
    return optimizer.pull_inside(origins, targets)


def _order(results: Floats) -> list[int]:
    """The rows of an objective's results, sorted by the violation of limits and then by value."""
    violations = np.linalg.norm(np.maximum(results[:, 1:] - TOLERANCE, 0), axis=1)
    rows: list[int] = np.lexsort((results[:, 0], violations)).tolist()
    return rows


def _neighbours(space: Space, point: Floats, rng: np.random.Generator) -> Floats:
    axes = np.eye(len(point))
    single_moves, short_moves = [], []
    for column in np.flatnonzero(space.is_discrete):
        if space.is_categorical[column]:
            steps = np.arange(space.level_counts[column]) - point[column]
        else:
            powers = 2.0 ** np.arange(np.log2(space.level_counts[column]))
            steps = np.concatenate([powers, -powers])
        single_moves.append(np.outer(steps, axes[column]))
        short_moves.append(np.outer([-2, -1, 1, 2], axes[column]))
    short = np.vstack(short_moves)
    first, second = np.triu_indices(len(short), 1)
    pairs = rng.permutation(len(first))[:_MAX_PAIR_MOVES]
    moves = np.vstack([*single_moves, short[first[pairs]] + short[second[pairs]]])
    moved = space.shifted(point, moves)
    return np.unique(moved[space.contains(moved)], axis=0)


def _local_minimum(
    problem: BatchFunction, start: Floats, solver: GradientSolver, equality_count: int = 0
) -> Floats:
    """A local minimum in [-1, 1]ᵈ.

    `problem` maps points (m, d) to a value and c excesses to keep at or below 0, shape (m, 1 + c).
    The last `equality_count` of them are kept at 0. One call evaluates a point together with its
    finite differences.
    """
    size, is_central = len(start), solver.differences == "central"
    directions = [np.eye(size), -np.eye(size)] if is_central else [np.eye(size)]
    stencil = solver.step * np.vstack([np.zeros(size), *directions])

    @lru_cache(maxsize=1)
    def linearized(coded: bytes) -> tuple[Floats, Floats]:
        results = problem(np.frombuffer(coded) + stencil)
        behind = results[size + 1 :] if is_central else results[0]
        return results[0], (results[1 : size + 1] - behind).T / (len(directions) * solver.step)

    def values(coded: Floats) -> Floats:
        return linearized(coded.tobytes())[0].copy()

    def slopes(coded: Floats) -> Floats:
        return linearized(coded.tobytes())[1].copy()

    def limit(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda coded: -values(coded)[rows],
            "jac": lambda coded: -slopes(coded)[rows],
        }

    limits = [limit("ineq", slice(1, -equality_count or None))]
    if equality_count:
        limits.append(limit("eq", slice(-equality_count, None)))
    # The stubs do not take constraints as a plain dictionary.
    reached = scipy.optimize.minimize(  # type: ignore[call-overload]
        lambda coded: values(coded)[0],
        start,
        jac=lambda coded: slopes(coded)[0],
        method=solver.method,
        bounds=[(-1, 1)] * size,
        constraints=limits if solver.method == "SLSQP" else (),
        options=dict(solver.options),
    ).x
    if not np.isfinite(reached).all():
        return start
    # SLSQP stops just short of a bound, while L-BFGS-B reaches it.
    is_at_bound = np.abs(reached) > 1 - (1e-11 if solver.method == "SLSQP" else 0.0)
    return np.asarray(np.where(is_at_bound, np.sign(reached), reached))
