"""The next point on a path: the optimum of the local polynomials within a given distance."""

from dataclasses import dataclass, replace

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.decisions.quadratic import canonical, ridge_point
from doeservice.engine.strategies.response_surface.local_area import LocalArea
from doeservice.engine.strategies.response_surface.polynomials import LocalPolynomial

# What a unit of excess over a side condition costs, with every surface scaled to a size of 1.
_PENALTY = 100.0
# Keeps a solution on the right side of a side condition, despite the solver's tolerance.
_CLEARANCE = 1e-6


@dataclass(frozen=True)
class TrustRegionStep:
    """Minimizes `loss` within a distance, with all `excesses` at or below 0 if that is possible.

    Without obstacles, a plane gives the path of steepest ascent and a quadratic that of ridge
    analysis (Draper 1963). At a bound, a constraint or a side condition the path turns and follows
    it.
    """

    area: LocalArea
    loss: LocalPolynomial
    excesses: list[LocalPolynomial]
    # (k,) a step of length 1 along each axis, in local units.
    axes: Floats

    def point(self, distance: float) -> Floats:
        """The point (k,) in natural units."""
        area, loss = self.area, self.loss
        low, high = area.bounds
        starts = [np.zeros(len(low))]
        if loss.size:
            free = self._unconstrained_step(distance)
            starts.insert(0, free.clip(low, high))
            is_plain = not (self.excesses or area.study.constraints or area.space.is_discrete.any())
            if is_plain and (starts[0] == free).all():
                return area.to_points(free)
        found = [self._solve(start, low, high, distance) for start in starts]
        local = min(found, key=self._merit)
        if area.space.is_discrete.any():
            local = self._on_levels(local, distance)
        point: Floats = area.make_feasible(area.to_points(local)[None])[0]
        return point

    def _unconstrained_step(self, distance: float) -> Floats:
        """The quadratic's minimum if it is within the distance, or else its ridge point."""
        gradient = self.loss.gradient * self.axes
        curvature = self.loss.curvature * np.outer(self.axes, self.axes)
        shape = canonical(gradient, curvature)
        step = shape.stationary_point
        if step is None or shape.eigenvalues[-1] <= 0 or np.linalg.norm(step) > distance:
            step = ridge_point(-gradient, -curvature, distance)
        return self.axes * step

    def _on_levels(self, local: Floats, distance: float) -> Floats:
        """Fix one discrete factor at a time at the better level nearby, and solve for the rest."""
        area = self.area
        low, high = area.bounds
        for column in np.flatnonzero(area.space.is_discrete):
            value, grid = area.unrounded(local)[0][column], area.space.factors[column].grid
            tries = []
            for level in sorted({float(grid.floor(value, 1e-6)), float(grid.ceil(value, 1e-6))}):
                point = area.centre.copy()
                point[column] = np.clip(level, area.space.low[column], area.space.high[column])
                start = local.copy()
                low[column] = high[column] = start[column] = area.to_local(point)[column]
                room = max(distance, float(np.linalg.norm(start / self.axes)))
                tries.append(self._solve(start, low, high, room))
            local = min(tries, key=self._merit)
            low[column] = high[column] = local[column]
        return local

    def _solve(self, start: Floats, low: Floats, high: Floats, distance: float) -> Floats:
        """Solve by SLSQP. A slack variable for the largest excess makes every problem feasible."""
        if (low == high).all():
            return start
        loss, scales = _scaled(self.loss), self.axes * distance

        def objective(variables: Floats) -> tuple[float, Floats]:
            local = variables[:-1] * scales
            slopes = np.append(loss.slope(local) * scales, _PENALTY)
            value = float(loss(local)) - loss.intercept + _PENALTY * variables[-1]
            return value / distance, slopes / distance

        def limits(variables: Floats) -> tuple[Floats, Floats]:
            step, slack = variables[:-1], variables[-1]
            local = step * scales
            beyond, rates = self._constraints(local)
            values, slopes = list(beyond), [np.append(row * scales, 0) for row in rates]
            for excess in conditions:
                values.append(float(excess(local)) + _CLEARANCE - slack)
                slopes.append(np.append(excess.slope(local) * scales, -1))
            return np.array([*values, step @ step - 1]), np.array([*slopes, np.append(2 * step, 0)])

        conditions = [_scaled(excess) for excess in self.excesses if excess.size]
        slack = max([0.0, *(float(excess(start)) for excess in conditions)])
        found = scipy.optimize.minimize(
            objective,
            np.append(start / scales, slack),
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(
                np.append(low / scales, 0), np.append(high / scales, np.inf)
            ),
            constraints=scipy.optimize.NonlinearConstraint(
                lambda each: limits(each)[0], -np.inf, 0, jac=lambda each: limits(each)[1]
            ),
            options={"ftol": 1e-11, "maxiter": 60},
        )
        step = found.x[:-1]
        if not np.isfinite(step).all():
            return start
        local: Floats = (step * scales / max(float(np.linalg.norm(step)), 1.0)).clip(low, high)
        # The solver stops just short of a bound, and users expect the bound itself.
        return np.where(local - low < 1e-8, low, np.where(high - local < 1e-8, high, local))

    def _constraints(self, local: Floats) -> tuple[Floats, Floats]:
        """How far a point is past each linear constraint (c,), and the derivatives (c, k)."""
        region = self.area.study.region
        if not len(region.limits):
            return region.limits, region.matrix
        point, slopes = self.area.unrounded(local)
        sizes = np.abs(region.matrix * self.area.unrounded(0 * local)[1]).max(axis=1)
        beyond = (region.matrix @ point - region.limits) / sizes
        return beyond, region.matrix * slopes / sizes[:, None]

    def _merit(self, local: Floats) -> tuple[bool, float]:
        excess = max([0.0, *(float(_scaled(each)(local)) for each in self.excesses if each.size)])
        loss = replace(_scaled(self.loss), intercept=0.0)
        is_outside = bool((self._constraints(local)[0] > 1e-6).any())
        return is_outside, round(float(loss(local)) + _PENALTY * excess, 9)


def _scaled(polynomial: LocalPolynomial) -> LocalPolynomial:
    size = polynomial.size or 1.0
    return replace(
        polynomial,
        intercept=float(np.clip(polynomial.intercept / size, -1e6, 1e6)),
        gradient=polynomial.gradient / size,
        curvature=polynomial.curvature / size,
    )
