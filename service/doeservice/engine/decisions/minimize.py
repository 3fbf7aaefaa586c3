"""The least value of a cheap function over a domain, under limits on other functions.

A wide sample finds the basins, SLSQP descends into the best of them, and integer and categorical
factors then move step by step. A small domain without continuous factors is listed in full.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.decisions.base import in_working_unit
from doeservice.engine.decisions.domain import Domain, relaxed

# From points (m, k) to values (m,), with NaN for what is unknown.
Function: TypeAlias = Callable[[Floats], Floats]

_MAX_LISTED = 50_000
_ITERATIONS = 100
_MAX_MOVES = 50
_MAX_PAIRS = 2_000
_REFINED_NEIGHBOURS = 8
# In coded units: the step of central differences, and the least distance between two starts.
_STEP = 1e-4
_APART = 0.3
# As shares of a function's spread: what rounding may add, and how far inside a limit we aim.
_TOLERANCE = 1e-9
_MARGIN = 1e-7
_WORST = 1e12


class Limit(NamedTuple):
    function: Function
    low: float | None
    high: float | None


class Effort(NamedTuple):
    candidates: int
    starts: int
    evaluations: int  # after which no new descent begins


class Found(NamedTuple):
    point: Floats  # (k,)
    meets: list[bool]  # for each limit
    is_cut_short: bool


class _Scale(NamedTuple):
    """Puts a function's values in a range of about 1, whatever their size."""

    unit: float
    centre: float
    spread: float

    def __call__(self, values: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (np.divide(values, self.unit) - self.centre) / self.spread
        return np.asarray(scaled.clip(-_WORST, _WORST))


def _scale_of(values: Floats) -> _Scale:
    unit, known = in_working_unit(values[np.isfinite(values)])
    if not len(known):
        raise InputError("The metamodel has no finite prediction there; stay nearer to its data.")
    return _Scale(unit, float(np.median(known)), max(float(np.ptp(known)), 1e-6))


class Search:
    """Inside, a point is the values (f,) of the free factors."""

    def __init__(
        self, domain: Domain, objective: Function, limits: Sequence[Limit], effort: Effort
    ) -> None:
        self._domain, self._limits, self._effort = domain, limits, effort
        self._functions = [objective, *(limit.function for limit in limits)]
        self._space, self._region = domain.part.space, domain.part.region
        self._relaxed = relaxed(self._space)
        self._widths = np.abs(self._region.matrix) @ (self._space.high - self._space.low)
        self._scales: list[_Scale] = []
        self._spent = 0

    def run(self, hints: Floats, rng: np.random.Generator) -> Found:
        """The best point, with limits put before the objective. The `hints` (h, k) are tried."""
        counts = self._space.level_counts
        if prod(counts.tolist()) <= min(_MAX_LISTED, self._effort.evaluations):
            steps = np.indices(counts.astype(int).tolist()).reshape(len(counts), -1).T
            return self._found(self._ranked(self._space.low + steps)[0], is_cut_short=False)
        ranked = self._ranked(self._candidates(hints, rng))
        ends = [self._descend(start, rng) for start in self._starts(ranked)]
        best = self._refine(self._ranked(np.vstack(ends))[0], rng)
        return self._found(best, is_cut_short=self._is_spent)

    @property
    def _is_spent(self) -> bool:
        return self._spent > self._effort.evaluations

    def _found(self, values: Floats, is_cut_short: bool) -> Found:
        excesses = self._measure(values[None])[0, 1:].reshape(-1, 2)
        meets = [bool(ends.max() <= _TOLERANCE) for ends in excesses]
        return Found(self._domain.complete(values[None])[0], meets, is_cut_short)

    def _measure(self, values: Floats) -> Floats:
        """For values (m, f): the objective, then each limit's excess at either end; all scaled."""
        self._spent += len(values)
        points = self._domain.complete(values)
        results = [function(points) for function in self._functions]
        self._scales = self._scales or [_scale_of(result) for result in results]
        columns, slack = [self._scales[0](results[0])], np.full(len(values), -1.0)
        for limit, scale, result in zip(self._limits, self._scales[1:], results[1:], strict=True):
            columns.append(slack if limit.low is None else scale(limit.low) - scale(result))
            columns.append(slack if limit.high is None else scale(result) - scale(limit.high))
        return np.nan_to_num(np.column_stack(columns), nan=_WORST)

    def _ranked(self, values: Floats) -> Floats:
        """Those of the values (m, f) that lie in the domain, the best first."""
        values = values[self._space.contains(values) & self._region.contains(values)]
        measured = self._measure(values)
        violations = np.linalg.norm(np.maximum(measured[:, 1:] - _TOLERANCE, 0), axis=1)
        return np.asarray(values[np.lexsort((measured[:, 0], violations))])

    def _candidates(self, hints: Floats, rng: np.random.Generator) -> Floats:
        """The hints, an even sample, and part of that pushed out to faces and corners."""
        space, count = self._space, self._effort.candidates
        sample = self._domain.draw(count, rng, bounds_only=True)
        pushed = space.from_coded((3 * space.to_coded(sample[: count // 4])).clip(-1, 1))
        hinted = hints[:count, self._domain.free].clip(space.low, space.high)
        return np.vstack([hinted, sample, pushed])

    def _starts(self, ranked: Floats) -> list[Floats]:
        """The best of the values (m, f) that lie apart, and so may be in different basins."""
        coded = self._space.to_coded(ranked)
        starts: list[Floats] = []
        is_open = np.ones(len(ranked), dtype=bool)
        nearest = np.where(self._space.is_categorical, 0, _APART)
        while is_open.any() and len(starts) < self._effort.starts:
            row = is_open.argmax()
            starts.append(ranked[row])
            is_open &= (np.abs(coded - coded[row]) > nearest).any(axis=1)
        return starts

    def _descend(self, start: Floats, rng: np.random.Generator) -> Floats:
        space = self._space
        reached = self._slide(start, ~space.is_categorical)
        if not space.is_discrete.any():
            return np.asarray(self._ranked(np.vstack([start, reached]))[0])
        # Plain rounding may break a constraint, so random roundings are tried beside it.
        shifts = np.vstack([np.full(len(space), 0.5), rng.random((63, len(space)))])
        rounded = np.where(space.is_discrete, np.floor(reached + shifts), reached)
        settled = self._slide(rounded[0], ~space.is_discrete)
        best = self._ranked(np.vstack([start, rounded, settled]))[0]
        for _ in range(_MAX_MOVES):
            moved = self._ranked(np.vstack([best, self._neighbours(best, rng)]))[0]
            if self._is_spent or (moved == best).all():
                break
            best = moved
        return np.asarray(self._ranked(np.vstack([best, self._slide(best, ~space.is_discrete)]))[0])

    def _refine(self, best: Floats, rng: np.random.Generator) -> Floats:
        """A discrete step may pay only once the continuous factors have followed it."""
        space = self._space
        if space.is_discrete.all() or not space.is_discrete.any():
            return best
        for _ in range(3):
            neighbours = self._neighbours(best, rng)
            sizes = np.where(space.is_categorical, neighbours != best, np.abs(neighbours - best))
            near = neighbours[sizes.sum(axis=1) == 1]
            near = near[self._measure(near)[:, 0].argsort()[:_REFINED_NEIGHBOURS]]
            settled = [self._slide(each, ~space.is_discrete) for each in near]
            moved = self._ranked(np.vstack([best, *settled]))[0]
            if (moved == best).all():
                break
            best = moved
        return best

    def _neighbours(self, values: Floats, rng: np.random.Generator) -> Floats:
        """One discrete factor moved near or far, or two of them by a step or two each."""
        space, axes = self._space, np.eye(len(values))
        singles, short = [], []
        for column in np.flatnonzero(space.is_discrete):
            if space.is_categorical[column]:
                steps = np.arange(space.level_counts[column]) - values[column]
            else:
                powers = 2.0 ** np.arange(np.log2(space.level_counts[column]))
                steps = np.concatenate([powers, -powers])
            singles.append(np.outer(steps, axes[column]))
            short.append(np.outer([-2, -1, 1, 2], axes[column]))
        moves = np.vstack(short)
        first, second = np.triu_indices(len(moves), 1)
        pairs = rng.permutation(len(first))[:_MAX_PAIRS]
        moved = values + np.vstack([*singles, moves[first[pairs]] + moves[second[pairs]]])
        return np.unique(moved[space.contains(moved)], axis=0)

    def _slide(self, start: Floats, moving: Booleans) -> Floats:
        """A local optimum in the `moving` factors. Broken limits are mended first, if possible."""
        if self._is_spent or not moving.any():
            return start
        origin = self._relaxed.to_coded(start)

        def values_at(coded: Floats) -> Floats:
            full = np.tile(origin, (len(coded), 1))
            full[:, moving] = coded
            return np.where(moving, self._relaxed.from_coded(full), start)

        def linear_excesses(values: Floats) -> Floats:
            region = self._region
            is_moved = region.matrix[:, moving].any(axis=1)
            excesses = (values @ region.matrix.T - region.limits)[:, is_moved]
            return np.asarray(excesses / self._widths[is_moved] + _TOLERANCE)

        # A function that is constant at its limit leaves no room for a margin.
        margins = np.repeat([_MARGIN * (each.spread > 1e-6) for each in self._scales[1:]], 2)

        def shortfall(coded: Floats) -> Floats:
            values = values_at(coded)
            excesses = np.maximum(self._measure(values)[:, 1:] + 100 * margins, 0)
            return np.column_stack([np.linalg.norm(excesses, axis=1), linear_excesses(values)])

        def goal(coded: Floats) -> Floats:
            values = values_at(coded)
            measured = self._measure(values)
            measured[:, 1:] += np.where(margins > 0, margins, -_TOLERANCE)
            return np.column_stack([measured, linear_excesses(values)])

        def breaks_limits(coded: Floats) -> bool:
            return bool((self._measure(values_at(coded[None]))[0, 1:] > _TOLERANCE).any())

        coded = origin[moving]
        if breaks_limits(coded):
            coded = _local_minimum(shortfall, coded)
        if not breaks_limits(coded):
            coded = _local_minimum(goal, coded)
        return np.asarray(values_at(coded[None])[0])


def _local_minimum(problem: Function, start: Floats) -> Floats:
    """In [-1, 1]ᵈ. `problem` maps (m, d) to an objective and c values to keep ≤ 0; (m, 1 + c)."""
    size = len(start)
    stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    @lru_cache(maxsize=1)
    def linearized(coded: bytes) -> tuple[Floats, Floats]:
        results = problem(np.frombuffer(coded) + stencil)
        return results[0], (results[1 : size + 1] - results[size + 1 :]).T / (2 * _STEP)

    def values(coded: Floats) -> Floats:
        return linearized(coded.tobytes())[0].copy()

    def slopes(coded: Floats) -> Floats:
        return linearized(coded.tobytes())[1].copy()

    # The stubs do not take constraints as a plain dictionary.
    reached = minimize(  # type: ignore[call-overload]
        lambda coded: values(coded)[0],
        start,
        jac=lambda coded: slopes(coded)[0],
        method="SLSQP",
        bounds=[(-1, 1)] * size,
        constraints={
            "type": "ineq",
            "fun": lambda coded: -values(coded)[1:],
            "jac": lambda coded: -slopes(coded)[1:],
        },
        options={"maxiter": _ITERATIONS, "ftol": 1e-14},
    ).x
    if not np.isfinite(reached).all():
        return start
    return np.asarray(np.where(np.abs(reached) > 1 - 1e-11, np.sign(reached), reached))
