"""The coordinate-exchange algorithm of Meyer and Nachtsheim (1995), and the moves that it tries.

It improves several designs at once, so that they share numpy's overhead. With V = (X'X)⁻¹ and d(a,
b) = a'Vb, replacing the row a by b multiplies det X'X by

    δ = (1 + d(b, b))(1 - d(a, a)) + d(a, b)²

and lowers the variance d(z, z) of any row z by

    [(1 - d(a, a)) d(z, b)² + 2 d(a, b) d(z, a) d(z, b) - (1 + d(b, b)) d(z, a)²] / δ.

Both follow from the Woodbury identity, and so does the new V.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.designs.optimal.feasible_points import feasible_range
from doeservice.engine.designs.optimal.problem import DesignProblem
from doeservice.engine.sampling.projection import rebalance, solve_dependent
from doeservice.engine.study.space import Space

_MIN_RATIO = 1e-4
_MIN_GAIN = 1e-7
_CONVERGED_GAIN = 1e-5

_MAX_GAP = 0.1

# From points (s, k) to c candidates for each, (s, c, k). All are feasible.
Move: TypeAlias = Callable[[Floats], Floats]

_MAX_LISTED_LEVELS = 12
# Small steps, as shares of the range that is open to a point.
_SMALL_STEPS = np.outer([-1, 1], 0.5 ** np.arange(3, 11)).ravel()
_JUMPS = 16
_SLIDES = 8
_COARSE_SLIDES = np.array([1.0, 0.5])
_FINE_SLIDES = np.outer([-1, 1], 0.25 ** np.arange(1, 5)).ravel()


@dataclass(frozen=True)
class VarianceLoss:
    """What the exchange lowers: the logarithm of a variance, so that differences are relative.

    Without `probes` it is the geometric mean over the coefficients (D). Otherwise it is the power
    mean of the variances at the rows `probes` (e, q), with the power 2^`squarings`.
    """

    probes: Floats | None = None
    squarings: int = 0

    def of(self, inverses: Floats) -> Floats:
        """The loss (s,) of designs with the matrices V (s, q, q)."""
        if self.probes is None:
            return np.asarray(np.linalg.slogdet(inverses)[1] / inverses.shape[-1])
        return self.of_variances(np.vecdot(self.probes @ inverses, self.probes))

    def of_variances(self, variances: Floats) -> Floats:
        if not self.squarings:
            return np.asarray(np.log(variances.mean(axis=-1).clip(1e-300)))
        largest = variances.max(axis=-1).clip(1e-300)
        # The floor keeps the powers clear of subnormal numbers, which are slow.
        powers = np.maximum(variances / largest[..., None], 1e-200 ** (0.5**self.squarings))
        for _ in range(self.squarings):
            powers *= powers
        return np.asarray(np.log(largest) + np.log(powers.mean(axis=-1)) / 2**self.squarings)


@dataclass(frozen=True)
class CoordinateExchange:
    """Improves the new points of designs. `root` (r, q) stands for the runs already made."""

    problem: DesignProblem
    root: Floats
    spacing: "MinimumSpacing | None"

    def inverses(self, designs: Floats) -> Floats:
        """V (s, q, q) for designs (s, n, k)."""
        rows = self.problem.rows(designs)
        earlier = np.broadcast_to(self.root, (len(designs), *self.root.shape))
        halves = np.linalg.inv(np.linalg.qr(np.concatenate([earlier, rows], axis=1), mode="r"))
        return np.asarray(halves @ halves.mT)

    def improve(
        self, designs: Floats, loss: VarianceLoss, moves: Sequence[Move], passes: int
    ) -> Floats:
        """The designs (s, n, k) after up to `passes` over all their points and moves."""
        designs, active = designs.copy(), np.arange(len(designs))
        for _ in range(passes):
            # Starting each pass from a fresh V keeps rounding errors from piling up.
            batch = _ExchangePass(self, designs[active], loss)
            for row in range(designs.shape[1]):
                for move in moves:
                    batch.step(row, move(batch.designs[:, row]))
            designs[active] = batch.designs
            active = active[batch.gains > _CONVERGED_GAIN]
            if not len(active):
                break
        return designs


class _ExchangePass:
    """Designs (s, n, k) in the middle of a pass."""

    def __init__(self, exchange: CoordinateExchange, designs: Floats, loss: VarianceLoss) -> None:
        self.designs, self.gains = designs, np.zeros(len(designs))
        self._problem, self._spacing, self._loss = exchange.problem, exchange.spacing, loss
        self._rows, self._inverses = self._problem.rows(designs), exchange.inverses(designs)
        if loss.probes is not None:
            self._variances = np.vecdot(loss.probes @ self._inverses, loss.probes)

    def step(self, row: int, candidates: Floats) -> None:
        """In each design, put the best of its candidates (s, c, k) at `row`, if that helps."""
        # The present row goes first, so that one product serves all.
        rows = np.concatenate([self._rows[:, row, None], self._problem.rows(candidates)], axis=1)
        solved = rows @ self._inverses
        own, cross = np.vecdot(solved, rows), np.vecdot(solved, rows[:, :1])
        ratios = (1 + own) * (1 - own[:, :1]) + cross**2
        is_singular = ratios < _MIN_RATIO
        ratios[is_singular] = 1
        # The weights of d(z, b)², d(z, a) d(z, b) and d(z, a)² in the fall of a variance.
        weights = ((1 - own[:, :1]) / ratios, cross / ratios, -(1 + own) / ratios)

        if self._loss.probes is None:
            gains = np.log(ratios) / self._problem.width
        else:
            variances = self._variances_after(solved, weights)
            losses = self._loss.of_variances(variances)
            gains = losses[:, :1] - losses
        gains[is_singular] = 0
        if self._spacing:
            self._spacing.reject_close(gains[:, 1:], self.designs, row, candidates)

        best = gains.argmax(axis=1)
        changed = np.flatnonzero(gains.max(axis=1) > _MIN_GAIN)
        if not len(changed):
            return
        chosen = (changed, best[changed])
        self.gains[changed] += gains[chosen]
        self.designs[changed, row] = candidates[changed, best[changed] - 1]
        self._rows[changed, row] = rows[chosen]
        if self._loss.probes is not None:
            self._variances[changed] = variances[chosen]
        pair = np.stack([solved[chosen], solved[changed, 0]], axis=1)
        middle = np.stack([weights[each][chosen] for each in (0, 1, 1, 2)], axis=1)
        self._inverses[changed] -= pair.mT @ (middle.reshape(-1, 2, 2) @ pair)

    def _variances_after(self, solved: Floats, weights: tuple[Floats, ...]) -> Floats:
        """The variances (s, c + 1, e) at the probes, after each exchange."""
        assert self._loss.probes is not None
        new = solved @ self._loss.probes.T
        old, (on_new, on_both, on_old) = new[:, :1], (each[..., None] for each in weights)
        falls = new * (on_new * new + 2 * on_both * old) + on_old * old**2
        return np.asarray(self._variances[:, None] - falls)


class MinimumSpacing:
    """Keeps the points of a design apart, for use when a repeated run would add no information.

    Two points are apart if a discrete factor differs, or if a continuous factor differs by a
    minimum gap. Without that gap, the best new point would be an old one plus rounding error.
    """

    def __init__(self, space: Space, sample: Floats, earlier: Floats, size: int) -> None:
        """`sample` (m, k) shows how wide the region is, and `size` points are to be added."""
        self._space = space
        points_per_axis = (size + len(earlier)) ** (1 / max((~space.is_discrete).sum(), 1))
        gaps = np.ptp(space.to_coded(sample), axis=0) * min(_MAX_GAP, 0.25 / points_per_axis)
        # Just under the gap, so that rounding cannot decide whether a grid's points are apart.
        self._gaps = np.maximum(gaps * 0.999, 1e-12)
        self._earlier = scipy.spatial.KDTree(self._scaled(earlier))

    def is_new(self, points: Floats) -> Booleans:
        """Whether points (m, k) are apart from all the earlier ones."""
        distances = self._earlier.query(self._scaled(points), p=np.inf, distance_upper_bound=1)[0]
        return np.asarray(np.isinf(distances))

    def reject_close(self, gains: Floats, designs: Floats, row: int, candidates: Floats) -> None:
        """Zero the gains (s, c) of candidates (s, c, k) that are too close to another point."""
        which, choice = np.nonzero(gains > 0)
        if not len(which):
            return
        points = candidates[which, choice]
        distances = np.abs(self._scaled(designs)[which] - self._scaled(points)[:, None]).max(axis=2)
        distances[:, row] = np.inf
        is_close = (distances < 1).any(axis=1) | ~self.is_new(points)
        gains[which[is_close], choice[is_close]] = 0

    def _scaled(self, points: Floats) -> Floats:
        space = self._space
        positions = space.to_positions(points)
        return np.where(space.is_discrete, 2 * positions, space.to_coded(points) / self._gaps)


def moves_of(
    problem: DesignProblem, rng: np.random.Generator, fine: bool, divisions: int
) -> list[Move]:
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


def _change_factor(
    problem: DesignProblem, factor: int, parts: int, fine: bool, points: Floats
) -> Floats:
    """Try the ends of the factor's feasible range, and evenly spaced values between them."""
    space, is_constrained = problem.space, factor in problem.constrained
    low, high = space.low[factor : factor + 1], space.high[factor : factor + 1]
    is_tied = problem.region.equalities.involves[factor]
    if is_constrained and not is_tied:
        low, high = (end[:, None] for end in feasible_range(problem.region, points, factor))
    grid = space.factors[factor].grid
    if space.is_categorical[factor] or space.level_counts[factor] <= _MAX_LISTED_LEVELS:
        values = grid.all_values()
    else:
        here = points[:, factor : factor + 1] if fine else None
        values = _spaced(low, high, parts, here, space.is_log[factor])
        if space.is_discrete[factor]:
            values = grid.nearest(values)
            if here is not None:
                values = np.hstack([values, grid.shifted(here, -1), grid.shifted(here, 1)])
    candidates = np.repeat(points[:, None], values.shape[-1], axis=1)
    candidates[..., factor] = np.minimum(np.maximum(values, low), high)
    if is_tied:
        others = np.arange(len(space)) != factor
        rows = rebalance(problem.region, candidates.reshape(-1, len(space)), others)
        candidates = rows.reshape(candidates.shape)
    return _feasible(problem, candidates, points) if is_constrained else candidates


def _spaced(low: Floats, high: Floats, parts: int, here: Floats | None, is_log: bool) -> Floats:
    """Values from `low` to `high`, which come out exactly, and some close to `here` (s, 1)."""
    shares = np.arange(parts + 1) / parts
    grid = low ** (1 - shares) * high**shares if is_log else low * (1 - shares) + high * shares
    if here is None:
        return grid
    near = here * (high / low) ** _SMALL_STEPS if is_log else here + (high - low) * _SMALL_STEPS
    return np.hstack([np.broadcast_to(grid, (len(here), parts + 1)), near])


def _jump(problem: DesignProblem, rng: np.random.Generator, points: Floats) -> Floats:
    """Move all constrained factors: to a vertex, halfway between two, or to any other point."""
    corners = _subsample(problem.vertices, _JUMPS, rng)
    partners = corners[rng.permutation(len(corners))]
    halfway = np.where(problem.space.is_discrete, corners, (corners + partners) / 2)
    targets = np.vstack([corners, halfway, _subsample(problem.sample, _JUMPS, rng)])
    candidates = np.repeat(points[:, None], len(targets), axis=1)
    candidates[..., problem.constrained] = targets[:, problem.constrained]
    return _feasible(problem, candidates, points)


def _slide(
    problem: DesignProblem, rng: np.random.Generator, shares: Floats, points: Floats
) -> Floats:
    """Go towards vertices, or away from them. So a point can move along a slanted edge or face."""
    space = problem.space
    slides = problem.region.is_constrained_factor & ~space.is_discrete
    ways = (_subsample(problem.vertices, _SLIDES, rng) - points[:, None]) * slides
    steps = (ways[:, :, None] * shares[:, None]).reshape(len(points), -1, len(space))
    return _feasible(problem, np.clip(points[:, None] + steps, space.low, space.high), points)


def _subsample(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    return points if len(points) <= count else points[rng.choice(len(points), count, replace=False)]


def _feasible(problem: DesignProblem, candidates: Floats, points: Floats) -> Floats:
    candidates = solve_dependent(problem.region, candidates)
    return np.where(problem.region.contains(candidates)[..., None], candidates, points[:, None])
