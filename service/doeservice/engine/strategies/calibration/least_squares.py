"""The best fit according to the metamodel."""

from collections.abc import Callable

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.gaussian_process.kernels import to_inputs
from doeservice.engine.sampling.moves import move_toward
from doeservice.engine.sampling.projection import solve_dependent
from doeservice.engine.strategies.calibration.metamodel import ResidualModel
from doeservice.engine.strategies.calibration.prior import Prior

_DIFFERENCE_STEP = 1e-5
_MAX_ITERATIONS = 20
_FIRST_DAMPING = 1e-2
_TOLERANCE = 1e-4


class LeastSquares:
    """Minimizes the predicted misfit, plus the prior's penalty if that is wanted."""

    def __init__(self, model: ResidualModel, prior: Prior, with_prior: bool = True) -> None:
        self.model, self._prior, self._space = model, prior, prior.space
        self._with_prior = with_prior and not prior.is_flat
        self.is_movable = ~self._space.is_categorical & self._space.equalities.is_free

    def penalties(self, points: Floats) -> Floats:
        """What the prior adds to the misfits of points (p, k), shape (p,)."""
        return np.asarray(self._with_prior * np.square(self._prior.deviations(points)).sum(axis=1))

    def objectives(self, points: Floats) -> Floats:
        """The predicted misfits (p,) with those penalties."""
        squares = np.square(self._residuals(to_inputs(self._space, points))).sum(axis=1)
        return np.asarray(self.model.floor + squares)

    def descend(self, starts: Floats, rng: np.random.Generator) -> Floats:
        """The points (t, s, k) on the way from feasible starts (s, k) to the nearest minima.

        Discrete factors first move freely and are then rounded, and the others make up for that.
        """
        space, is_movable = self._space, self.is_movable
        path = self._path(starts, is_movable, rng)
        if (is_movable & space.is_discrete).any():
            rest = self._path(path[-1], is_movable & ~space.is_discrete, rng)
            return np.concatenate([path, rest])
        return path

    def slopes(self, point: Floats) -> Floats:
        """The scores' derivatives (q, r) at a point (k,), per range of each movable factor."""
        inputs = to_inputs(self._space, point[None])
        jacobians = _jacobians(self._scores, inputs, self._scores(inputs), self.is_movable)
        return np.asarray(jacobians[0])

    def _path(self, starts: Floats, is_movable: Booleans, rng: np.random.Generator) -> Floats:
        space, region = self._space, self._prior.region
        if not is_movable.any():
            return starts[None]
        path = _levenberg_marquardt(self._residuals, to_inputs(space, starts), is_movable)
        points = np.where(is_movable, self._points(path), starts)
        if not self._prior.is_constrained:
            return points
        origins = np.tile(starts, (len(path), 1))
        points = solve_dependent(region, points.reshape(origins.shape))
        if (outside := ~region.contains(points)).any():
            points[outside] = move_toward(region, origins[outside], points[outside], rng)
        return points.reshape(path.shape)

    def _points(self, inputs: Floats) -> Floats:
        space = self._space
        return np.where(space.is_categorical, inputs, space.from_coded(2 * inputs))

    def _scores(self, inputs: Floats) -> Floats:
        if equalities := self._space.equalities:
            solved = solve_dependent(self._prior.region, self._points(inputs))
            inputs = np.where(equalities.is_free, inputs, to_inputs(self._space, solved))
        return self.model.scores(inputs)

    def _residuals(self, inputs: Floats) -> Floats:
        """The scores, the prior's deviations, and by how much the constraints are broken."""
        scores, prior = self._scores(inputs), self._prior
        if not (self._with_prior or prior.is_constrained):
            return scores
        region, points = prior.region, solve_dependent(prior.region, self._points(inputs))
        sizes = np.abs(region.matrix) @ (self._space.high - self._space.low)
        excesses = np.maximum(points @ region.matrix.T - region.limits, 0) / sizes
        deviations = self._with_prior * prior.deviations(points)
        return np.hstack([scores, deviations, 100 * self.model.spread * excesses])


def _jacobians(
    function: Callable[[Floats], Floats], inputs: Floats, values: Floats, is_movable: Booleans
) -> Floats:
    """The derivatives (s, q, r) by the q movable inputs, from differences toward the centre."""
    count, width = inputs.shape
    steps = np.where(inputs[:, is_movable] > 0, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)[..., None]
    probes = inputs[:, None] + steps * np.eye(width)[is_movable]
    moved = function(probes.reshape(-1, width)).reshape(count, steps.shape[1], values.shape[1])
    return np.asarray((moved - values[:, None]) / steps)


def _levenberg_marquardt(
    function: Callable[[Floats], Floats], inputs: Floats, is_movable: Booleans
) -> Floats:
    """The iterates (t, s, k) from s starts at once, within the bounds of -½ and ½."""
    values, path = function(inputs), [inputs]
    dampings, identity = np.full(len(inputs), _FIRST_DAMPING), np.eye(is_movable.sum())
    for _ in range(_MAX_ITERATIONS):
        jacobians = _jacobians(function, inputs, values, is_movable)
        gradients = np.matvec(jacobians, values)
        # A factor that presses against its bound stays there.
        is_free = (np.abs(inputs[:, is_movable]) < 0.5) | (gradients * inputs[:, is_movable] > 0)
        jacobians *= is_free[..., None]
        curvatures = jacobians @ jacobians.mT
        ridges = dampings * np.trace(curvatures, axis1=1, axis2=2) + np.finfo(float).tiny
        curvatures += ridges[:, None, None] * identity
        steps = np.linalg.solve(curvatures, -(gradients * is_free)[..., None])[..., 0]
        trials = inputs.copy()
        trials[:, is_movable] = np.clip(inputs[:, is_movable] + steps, -0.5, 0.5)
        trial_values = function(trials)
        before, after = (np.square(each).sum(axis=1) for each in (values, trial_values))
        is_better = after < before
        inputs = np.where(is_better[:, None], trials, inputs)
        values = np.where(is_better[:, None], trial_values, values)
        dampings = np.maximum(dampings * np.where(is_better, 0.1, 10), 1e-12)
        path.append(inputs)
        if (np.abs(before - after) <= _TOLERANCE * before).all():
            break
    return np.array(path)
