"""The search for an optimal design: many starts on a coarse grid, then the best few in detail.

Its effort follows from the problem's size and never from a clock, so a seed gives one design.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.optimal.exchange import Exchange, Loss
from doeservice.engine.designs.optimal.moves import moves_of
from doeservice.engine.designs.optimal.problem import Problem
from doeservice.engine.designs.optimal.starts import orthogonal_starts, random_starts
from doeservice.engine.designs.optimal.variance import largest_variance, peaks, variances

Criterion: TypeAlias = Literal["D", "A", "G", "I"]

# Work is counted in multiplications; a step of the exchange also has a fixed cost.
MAX_WORK_A_PASS = 3 * 10**10
_STEP_WORK = 10**6
_WORK_FOR_STARTS = 10**9
_WORK_FOR_A_STAGE = 4 * 10**10
_MAX_STARTS = 64
_PASSES = (3, 20)
_FINALISTS = 6
_MAX_PROBES = 750
_G_SQUARINGS = (4, 6, 8)
# A design on the coarse grid has rounder values, which are worth this much efficiency.
_ROUNDNESS = 1e-4


@dataclass(frozen=True)
class Effort:
    """The size of a search: the steps in a pass, and the work of one start in one step."""

    steps: int
    work: int

    @classmethod
    def of(cls, size: int, factor_count: int, width: int) -> "Effort":
        return cls(size * factor_count, 16 * (width**2 + 30 * width + 60 * factor_count))

    def a_pass(self, starts: int = 1) -> int:
        return self.steps * (_STEP_WORK + starts * self.work)

    @property
    def starts(self) -> int:
        """As many as are cheap, and at least as many as cost no more than the fixed part."""
        affordable = max(_WORK_FOR_STARTS // (self.steps * self.work), _STEP_WORK // self.work)
        return min(max(affordable, 1), _MAX_STARTS)

    def passes(self, starts: int) -> int:
        return min(max(_WORK_FOR_A_STAGE // self.a_pass(starts), _PASSES[0]), _PASSES[1])


@dataclass(frozen=True)
class Search:
    exchange: Exchange
    criterion: Criterion
    effort: Effort
    rng: np.random.Generator

    def run(self, pool: Floats, size: int, starts: int) -> Floats:
        """The best design (size, k) that is found from points of `pool`."""
        exchange, problem = self.exchange, self.exchange.problem
        patterns = np.empty((0, size, len(problem.space)))
        if not (len(exchange.root) or exchange.spacing):
            patterns = orthogonal_starts(exchange, size)
        for pattern in patterns:
            if self._is_unbeatable(pattern):
                return np.asarray(pattern)
        designs = np.concatenate([patterns, random_starts(exchange, pool, size, starts, self.rng)])

        if self.criterion == "G":
            return self._minimize_largest(designs)
        loss, finalists = self._loss(self.criterion), min(1 + starts // 4, _FINALISTS)
        coarse = self._best(self._improve(designs, loss, fine=False), loss, finalists)
        is_convex = self.criterion == "D" and problem.basis.degrees.max() <= 1
        if is_convex and not (len(problem.constrained) or exchange.spacing):
            # The determinant is convex in each factor, so no value beats both ends.
            return np.asarray(coarse[0])
        # The best of the grid may be a trap that only a start from off the grid avoids.
        fresh = designs[len(designs) - finalists + 1 :]
        fine = self._improve(np.concatenate([coarse, fresh]), loss, fine=True)
        fine = self._best(fine, loss, most=1)
        losses = loss.of(exchange.inverses(np.stack([coarse[0], fine[0]])))
        return np.asarray(fine[0] if losses[1] < losses[0] - _ROUNDNESS else coarse[0])

    def _minimize_largest(self, designs: Floats) -> Floats:
        """One exchange seldom lowers a maximum, so go by power means that come ever closer to it.

        D- and I-optimal designs join the starts: in the limit of many runs, D and G agree.
        """
        exchange, problem = self.exchange, self.exchange.problem
        probes = _probe_points(problem, self.rng)
        losses = (self._loss("D"), self._loss("I"))
        others = np.concatenate([self._improve(designs, each, fine=False) for each in losses])
        others = self._best(others, Loss(problem.rows(probes), _G_SQUARINGS[-1]), _FINALISTS)
        designs, found = np.concatenate([others, designs]), [others[0]]
        moves = moves_of(problem, self.rng, fine=True, divisions=2)
        for squarings in _G_SQUARINGS:
            probes = self._with_peaks(probes, designs[0])
            loss = Loss(problem.rows(probes), squarings)
            work = self.effort.work + len(probes) * (1_500 + 10 * problem.width)
            effort = Effort(self.effort.steps, work)
            designs = designs[: effort.starts]
            designs = exchange.improve(designs, loss, moves, effort.passes(len(designs)) // 2)
            designs = self._best(designs, loss, most=1 + len(designs) // 3)
            found.append(designs[0])
        inverses = exchange.inverses(np.array(found))
        largest = np.log(list(map(partial(largest_variance, problem), inverses, found)))
        return np.asarray(found[int(np.argmax(largest <= largest.min() + _ROUNDNESS))])

    def _with_peaks(self, probes: Floats, design: Floats) -> Floats:
        """The probes (e, k) and the design's own peaks, cut to those with the highest variance."""
        problem, inverse = self.exchange.problem, self.exchange.inverses(design[None])[0]
        probes = np.vstack([probes, peaks(problem, inverse, design)])
        cells = problem.space.to_coded(probes).round(2)
        probes = probes[np.unique(cells, axis=0, return_index=True)[1]]
        highest = np.argsort(-variances(problem, inverse, probes), kind="stable")
        return probes[highest[:_MAX_PROBES]]

    def _loss(self, criterion: Criterion) -> Loss:
        problem = self.exchange.problem
        if criterion == "D":
            return Loss()
        return Loss(problem.transform if criterion == "A" else problem.averaging_rows)

    def _improve(self, designs: Floats, loss: Loss, fine: bool) -> Floats:
        # On a grid with only as many values as the powers need, fewer starts get stuck.
        divisions = 2 if fine or self.exchange.spacing else 1
        moves = moves_of(self.exchange.problem, self.rng, fine, divisions)
        passes = self.effort.passes(len(designs) * (5 if fine else 1))
        return self.exchange.improve(designs, loss, moves, passes)

    def _best(self, designs: Floats, loss: Loss, most: int) -> Floats:
        """The best few with different losses, in order. A tie goes to the fewest repeats."""
        losses = loss.of(self.exchange.inverses(designs)).round(9)
        distinct = np.array([len(np.unique(each, axis=0)) for each in designs])
        order = np.lexsort((-distinct, losses))
        first = np.unique(losses[order], return_index=True)[1]
        return np.asarray(designs[order[first[:most]]])

    def _is_unbeatable(self, design: Floats) -> bool:
        """No entry of X exceeds 1, so X'X = nI is best by every criterion."""
        rows = self.exchange.problem.basis.rows(design)
        return bool((rows.T @ rows == len(rows) * np.eye(rows.shape[1])).all())


def _probe_points(problem: Problem, rng: np.random.Generator) -> Floats:
    """Feasible points (e, k) at which a variance may peak: a grid, or a part of one."""
    space, degrees = problem.space, problem.basis.degrees
    counts = np.where(degrees > 1, 2 * degrees + 1, degrees + 1)
    counts = np.where(space.is_categorical & (degrees > 0), space.level_counts, counts)
    axes = [np.linspace(-1, 1, int(count)) for count in counts]
    if prod(map(len, axes)) <= _MAX_PROBES:
        coded = np.array(list(product(*axes)))
    else:
        coded = np.column_stack([rng.choice(axis, _MAX_PROBES) for axis in axes])
    grid = space.from_coded(coded)
    if not len(problem.constrained):
        return grid
    return np.vstack([grid[problem.region.contains(grid)], problem.vertices, problem.sample[:100]])
