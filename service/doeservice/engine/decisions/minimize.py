"""The minimum of a metamodel's function over a domain, under limits on other functions.

This module scales the functions and chooses the candidates and the stages for the optimizer in
`decisions.optimizer`. A small domain without continuous factors is enumerated instead.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats
from doeservice.engine.decisions.base import in_working_unit
from doeservice.engine.decisions.domain import Domain
from doeservice.engine.decisions.optimizer import (
    TOLERANCE,
    BatchFunction,
    GradientSolver,
    MixedVariableOptimizer,
    Objective,
    SearchStage,
    discrete_neighbours,
    polish_continuous,
    polished_neighbours,
    relax_and_round,
)

_SOLVER = GradientSolver("SLSQP", "central", 1e-4, {"maxiter": 100, "ftol": 1e-14})
_MIXED_STAGES = (
    SearchStage(relax_and_round),
    SearchStage(discrete_neighbours, max_rounds=50, stops_at_budget=True),
    SearchStage(polish_continuous),
)
_CONTINUOUS_STAGES = (SearchStage(polish_continuous),)
_FINAL_MIXED_STAGES = (SearchStage(polished_neighbours, max_rounds=3),)

_MAX_ENUMERATED = 50_000
# In coded units. Starts that are this far apart may lie in different basins.
_MIN_START_DISTANCE = 0.3
# How far inside a limit the solver aims, as a share of the function's spread.
_MARGIN = 1e-7
_MIN_SPREAD = 1e-6
_MAX_SCALED_VALUE = 1e12


class FunctionLimit(NamedTuple):
    """low <= function <= high. Either end may be missing.

    The function may give several values (m, c), which then share the ends and a scale.
    """

    function: BatchFunction
    low: float | None
    high: float | None


class SearchBudget(NamedTuple):
    """The numbers of candidates, of starts, and of evaluations after which polishing ends."""

    candidates: int
    starts: int
    evaluations: int


class Minimum(NamedTuple):
    point: Floats  # (k,)
    meets: list[bool]  # for each limit
    is_cut_short: bool


def minimize_over(
    domain: Domain,
    function: BatchFunction,
    limits: Sequence[FunctionLimit],
    budget: SearchBudget,
    hints: Floats,
    rng: np.random.Generator,
) -> Minimum:
    """Minimize a function over a domain, by multistart local search from a Sobol sample.

    Parameters
    ----------
    domain : Domain
        The free factors with their constraints, and the values of the others.
    function : callable
        Maps points (m, k) to values (m,), with NaN where the value is unknown.
    limits : sequence of FunctionLimit
        Limits on other functions. Meeting them counts before the function's value.
    budget : SearchBudget
        How much work to spend.
    hints : array of shape (h, k)
        Points to include among the candidates.
    rng : numpy.random.Generator
        The source of the sample and of random moves.

    Returns
    -------
    Minimum
        The best point found, the limits that it meets, and whether the budget ended the search.
    """
    space, objective = domain.part.space, _ScaledObjective(domain, function, limits)
    optimizer = MixedVariableOptimizer(
        domain.part.region, objective, _SOLVER, rng, max_evaluations=budget.evaluations
    )
    counts = space.level_counts
    if prod(counts.tolist()) <= min(_MAX_ENUMERATED, budget.evaluations):
        steps = np.indices(counts.astype(int).tolist()).reshape(len(counts), -1).T
        best = optimizer.rank(space.shifted(space.low, steps))[0]
    else:
        candidates = candidate_points(domain, budget.candidates, hints, rng)
        starts = optimizer.starts(candidates, budget.starts, _MIN_START_DISTANCE)
        has_discrete, has_continuous = space.is_discrete.any(), not space.is_discrete.all()
        # One start at a time, so that the best starts are finished when the budget runs out.
        best = optimizer.minimize(
            [start[None] for start in starts],
            _MIXED_STAGES if has_discrete else _CONTINUOUS_STAGES,
            _FINAL_MIXED_STAGES if has_discrete and has_continuous else (),
        )
    meets = [bool(excesses.max() <= TOLERANCE) for excesses in objective.columns(best[None])[1:]]
    return Minimum(domain.complete(best[None])[0], meets, optimizer.is_over_budget)


def candidate_points(domain: Domain, count: int, hints: Floats, rng: np.random.Generator) -> Floats:
    """The hints, an even sample, and a part of that sample pushed out to faces and corners."""
    space = domain.part.space
    sample = domain.draw(count, rng, bounds_only=True)
    pushed = space.from_coded((3 * space.to_coded(sample[: count // 4])).clip(-1, 1))
    hinted = space.rounded(hints[:count, domain.free].clip(space.low, space.high))
    return np.vstack([hinted, sample, pushed])


class _ScaledObjective(Objective):
    """The function, and each limit's excess at either end, for values of the free factors.

    The first call sets the scales, so it should be a sample of the whole domain.
    """

    def __init__(
        self, domain: Domain, function: BatchFunction, limits: Sequence[FunctionLimit]
    ) -> None:
        self._domain, self._limits = domain, limits
        self._functions = [function, *(limit.function for limit in limits)]
        self._scales: list[_ValueScale] = []
        self._widths: list[int] = []

    def __call__(self, points: Floats) -> Floats:
        return np.hstack(self.columns(points))

    def columns(self, points: Floats) -> list[Floats]:
        """The scaled values (m, 1), and then for each limit its excesses (m, c)."""
        completed = self._domain.complete(points)
        results = [function(completed).reshape(len(points), -1) for function in self._functions]
        self._scales = self._scales or [_scale_of(result) for result in results]
        columns = [self._scales[0](results[0])]
        for limit, scale, result in zip(self._limits, self._scales[1:], results[1:], strict=True):
            values = scale(result)
            below = [] if limit.low is None else [scale(limit.low) - values]
            above = [] if limit.high is None else [values - scale(limit.high)]
            columns.append(np.hstack(below + above))
        self._widths = [part.shape[1] for part in columns[1:]]
        return [np.where(np.isnan(part), _MAX_SCALED_VALUE, part) for part in columns]

    @property
    def margins(self) -> Floats:
        # A function that is constant at its limit leaves no room for a margin.
        margins = [_MARGIN * (each.spread > _MIN_SPREAD) for each in self._scales[1:]]
        return np.repeat(margins, self._widths) if margins else np.empty(0)


class _ValueScale(NamedTuple):
    """Puts a function's values in a range of about 1, whatever their size."""

    unit: float
    centre: float
    spread: float

    def __call__(self, values: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            scaled = (np.divide(values, self.unit) - self.centre) / self.spread
        return np.asarray(scaled.clip(-_MAX_SCALED_VALUE, _MAX_SCALED_VALUE))


def _scale_of(values: Floats) -> _ValueScale:
    unit, known = in_working_unit(values[np.isfinite(values)])
    if not len(known):
        raise InputError("The metamodel has no finite prediction there; stay nearer to its data.")
    return _ValueScale(unit, float(np.median(known)), max(float(np.ptp(known)), _MIN_SPREAD))
