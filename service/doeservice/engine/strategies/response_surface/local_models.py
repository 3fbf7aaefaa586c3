"""The polynomials of all responses in one local area, and the test of a plane's fit."""

from dataclasses import dataclass, replace
from math import hypot
from typing import Literal, Self, TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.optimization.results import SAFETY_MARGIN, OptimizationResults
from doeservice.engine.strategies.response_surface.ascent import TrustRegionStep
from doeservice.engine.strategies.response_surface.local_area import NEARBY_STRETCH, LocalArea
from doeservice.engine.strategies.response_surface.polynomials import (
    LocalPolynomial,
    fit_plane,
    fit_quadratic,
)

PlaneAssessment: TypeAlias = Literal["sloped", "curved", "level"]

_SIGNIFICANCE = 0.1
# A plane is not followed if the centre beats it by this share of its rise over the area.
_MIN_CURVATURE_SHARE = 0.25


@dataclass(frozen=True)
class LocalModels:
    """The local polynomials of the loss and of each side condition."""

    area: LocalArea
    results: OptimizationResults
    loss: LocalPolynomial
    conditions: list[LocalPolynomial]

    @classmethod
    def planes(cls, area: LocalArea, results: OptimizationResults, rows: Integers) -> Self:
        conditions = [fit_plane(area, condition, rows) for condition in results.conditions]
        exact = [replace(condition, std_error=0.0) for condition in conditions]
        return cls(area, results, fit_plane(area, results.loss, rows), exact)

    @classmethod
    def quadratics(cls, area: LocalArea, results: OptimizationResults) -> Self:
        responses = (results.loss, *results.conditions)
        loss, *conditions = (
            fit_quadratic(area, each, is_noisy=results.is_noisy) for each in responses
        )
        near = np.flatnonzero(area.contains(results.points, NEARBY_STRETCH))
        conditions = [
            replace(fit, std_error=hypot(fit.std_error, condition.shared_std_error(near)))
            for fit, condition in zip(conditions, results.conditions, strict=True)
        ]
        return cls(area, results, loss, conditions)

    def step(
        self, distance: float, margins: Floats | None = None, axes: Floats | None = None
    ) -> Floats:
        """The best point (k,) within a distance, with `margins` kept to the side conditions."""
        axes = np.ones(len(self.area.space)) if axes is None else axes
        return TrustRegionStep(self.area, self.loss, self.excesses(margins), axes).point(distance)

    def excesses(self, margins: Floats | None = None) -> list[LocalPolynomial]:
        """For each side condition, how far it is past its limit, with `margins` added."""
        margins = np.zeros(len(self.conditions)) if margins is None else margins
        return [
            replace(
                each,
                intercept=each.intercept
                - condition.limit
                + margin
                + SAFETY_MARGIN * each.std_error,
            )
            for each, condition, margin in zip(
                self.conditions, self.results.conditions, margins, strict=True
            )
        ]

    def incumbent(self, rows: Integers) -> int | None:
        """The best of these rows by the fitted values, which are less noisy than the results.

        If any row keeps the same margin to the side conditions as a step does, the best must too.
        """
        results, local = self.results, self.area.to_local(self.results.points)
        loss, *conditions = (each(local) for each in (self.loss, *self.conditions))
        padded = [each(local) + SAFETY_MARGIN * each.std_error for each in self.conditions]
        has_margin = results.is_feasible(padded)[rows].any()
        return results.incumbent(rows, [loss, *(padded if has_margin else conditions)])


def assess_plane(area: LocalArea, results: OptimizationResults, rows: Integers) -> PlaneAssessment:
    """Whether a first-order design shows a slope, the curvature of an optimum, or neither."""
    models = LocalModels.planes(area, results, rows)
    local, values = area.to_local(results.points[rows]), results.loss.values[rows]
    fitted = models.loss(local)
    residuals = values - fitted
    noise, degrees_of_freedom = results.loss.noise(rows)
    variance = noise / float(results.loss.data.counts[rows].mean())

    def is_significant(squares: float, count: int) -> bool:
        """The F test against pure error. Without any, whatever is not 0 counts."""
        if count < 1:
            return False
        critical = scipy.stats.f.isf(_SIGNIFICANCE, count, degrees_of_freedom) if variance else 0.0
        return bool(squares > count * critical * variance)

    middle = np.linalg.norm(local - local.mean(axis=0), axis=1).argmin()
    lacks_fit = is_significant(float(residuals @ residuals), len(rows) - local.shape[1] - 1)
    if (
        lacks_fit
        and -residuals[middle] > _MIN_CURVATURE_SHARE * models.loss.size * area.corner_distance
    ):
        return "curved"
    explained = float(np.square(fitted - fitted.mean()).sum()) if models.loss.size else 0.0
    is_blocked = any(
        polynomial.size and polynomial.intercept > condition.limit
        for polynomial, condition in zip(models.conditions, results.conditions, strict=True)
    )
    if is_blocked or is_significant(explained, local.shape[1]):
        return "sloped"
    return "curved" if lacks_fit else "level"
