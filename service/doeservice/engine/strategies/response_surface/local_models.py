"""The polynomials of all responses in one area, and what they say."""

from dataclasses import dataclass, replace
from math import hypot
from typing import Literal, Self, TypeAlias

import numpy as np
from scipy import stats

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.optimization.results import SAFETY, Results
from doeservice.engine.strategies.response_surface.ascent import Ascent
from doeservice.engine.strategies.response_surface.local_region import NEAR, Area
from doeservice.engine.strategies.response_surface.surfaces import Surface, fit_plane, fit_quadratic

Verdict: TypeAlias = Literal["sloped", "curved", "level"]

_SIGNIFICANCE = 0.1
# A plane is not followed if the centre beats it by this share of its rise over the area.
_CURVED = 0.25


@dataclass(frozen=True)
class Models:
    area: Area
    results: Results
    loss: Surface
    sides: list[Surface]

    @classmethod
    def planes(cls, area: Area, results: Results, rows: Integers) -> Self:
        sides = [fit_plane(area, side, rows) for side in results.sides]
        exact = [replace(side, std_error=0.0) for side in sides]
        return cls(area, results, fit_plane(area, results.loss, rows), exact)

    @classmethod
    def quadratics(cls, area: Area, results: Results) -> Self:
        measures = (results.loss, *results.sides)
        loss, *sides = (fit_quadratic(area, each, is_noisy=results.is_noisy) for each in measures)
        near = np.flatnonzero(area.holds(results.points, NEAR))
        sides = [
            replace(fit, std_error=hypot(fit.std_error, side.shared_std_error(near)))
            for fit, side in zip(sides, results.sides, strict=True)
        ]
        return cls(area, results, loss, sides)

    def step(
        self, distance: float, margins: Floats | None = None, axes: Floats | None = None
    ) -> Floats:
        """The best point (k,) within a distance, with `margins` kept to the side conditions."""
        margins = np.zeros(len(self.sides)) if margins is None else margins
        excesses = [
            replace(each, intercept=each.intercept - side.limit + margin + SAFETY * each.std_error)
            for each, side, margin in zip(self.sides, self.results.sides, margins, strict=True)
        ]
        axes = np.ones(len(self.area.space)) if axes is None else axes
        return Ascent(self.area, self.loss, excesses, axes).point(distance)

    def leader(self, rows: Integers) -> int | None:
        """The best of these rows by the fitted values, which luck moves less than the results.

        If any of them keeps as clear of the side conditions as a step does, the best must too.
        """
        results, local = self.results, self.area.to_local(self.results.points)
        loss, *sides = (each(local) for each in (self.loss, *self.sides))
        padded = [each(local) + SAFETY * each.std_error for each in self.sides]
        has_margin = results.is_feasible(padded)[rows].any()
        return results.leader(rows, [loss, *(padded if has_margin else sides)])


def judge_plane(area: Area, results: Results, rows: Integers) -> Verdict:
    """Whether a first-order design shows a way up, the curvature of a top, or nothing at all."""
    models = Models.planes(area, results, rows)
    local, values = area.to_local(results.points[rows]), results.loss.values[rows]
    fitted = models.loss(local)
    residuals = values - fitted
    noise, freedom = results.loss.noise(rows)
    variance = noise / float(results.loss.data.counts[rows].mean())

    def stands_out(squares: float, count: int) -> bool:
        """The F test against pure error. Without any, whatever is not 0 counts."""
        if count < 1:
            return False
        critical = stats.f.isf(_SIGNIFICANCE, count, freedom) if variance else 0.0
        return bool(squares > count * critical * variance)

    middle = np.linalg.norm(local - local.mean(axis=0), axis=1).argmin()
    lacks_fit = stands_out(float(residuals @ residuals), len(rows) - local.shape[1] - 1)
    if lacks_fit and -residuals[middle] > _CURVED * models.loss.size * area.reach:
        return "curved"
    explained = float(np.square(fitted - fitted.mean()).sum()) if models.loss.size else 0.0
    is_blocked = any(
        surface.size and surface.intercept > side.limit
        for surface, side in zip(models.sides, results.sides, strict=True)
    )
    if is_blocked or stands_out(explained, local.shape[1]):
        return "sloped"
    return "curved" if lacks_fit else "level"
