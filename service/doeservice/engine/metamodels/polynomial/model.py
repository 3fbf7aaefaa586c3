"""A fitted polynomial, whatever its estimator: what is saved, and what predicts."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import diags_array

from doeservice.engine.metamodels.base import Predictions, Statistic
from doeservice.engine.metamodels.formula import Formula, formula_terms
from doeservice.engine.metamodels.polynomial.transform import Transform
from doeservice.engine.metamodels.polynomial.uncertainty import Estimates, Uncertainty
from doeservice.engine.metamodels.polynomial.units import conversion
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import Space
from doeservice.engine.terms import Column, Units, model_matrix

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Polynomial:
    """The transformed response is ``unit * (origin + (model matrix / scales) @ coefficients)``."""

    space: Space
    columns: list[Column]
    units: Units
    transform: Transform
    unit: float
    origin: float
    scales: Floats  # (q,)
    coefficients: Floats  # (q,)
    uncertainty: Uncertainty

    @property
    def statistic(self) -> Statistic:
        return self.transform.statistic

    def means(self, points: Floats) -> Floats:
        """The predictions alone at points (m, k); NaN where they overflow."""
        means, weights = np.empty(len(points)), self.coefficients / self.scales
        chunk = max(_VALUES_AT_ONCE // (len(self.columns) + 15), 1)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), chunk):
                rows = slice(start, start + chunk)
                matrix = model_matrix(self.space, self.columns, points[rows], self.units)
                means[rows] = self.transform.expected(self.unit * (self.origin + matrix @ weights))
        return np.where(np.isfinite(means), means, np.nan)

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """The response at points (m, k), by (16) and (17) in Kleijnen (1997)."""
        results = np.empty((len(Predictions._fields), len(points)))
        chunk = max(_VALUES_AT_ONCE // (len(self.columns) + len(self.uncertainty.parts) + 15), 1)
        # Far outside the design a polynomial may overflow, which makes that prediction unknown.
        with np.errstate(all="ignore"):
            for start in range(0, len(points), chunk):
                rows = slice(start, start + chunk)
                matrix = model_matrix(self.space, self.columns, points[rows], self.units)
                fitted = self.combine(matrix / self.scales, self.origin)
                results[:, rows] = self.transform.predictions(self._in_outputs(fitted), confidence)
        return Predictions(*results)

    def export(self) -> Formula:
        with np.errstate(over="ignore"):
            return Formula(
                offset=self.unit * self.origin,
                scale=self.unit,
                units=self.units,
                terms=formula_terms(self.columns, self.coefficients / self.scales),
                transform=self.transform.export(),
            )

    def estimates(self) -> Estimates:
        """The coefficients (q,) as users read them: of plain columns, in the response's unit."""
        return self._in_outputs(self.working_estimates())

    def working_estimates(self) -> Estimates:
        """The same in multiples of `unit`, so that tests and intervals do not overflow."""
        is_intercept = np.array([not column.term for column in self.columns])
        return self.combine(diags_array(1 / self.scales), self.origin * is_intercept)

    def combine(self, combinations: Any, offsets: Floats | float = 0.0) -> Estimates:
        """Combinations (m, q) of the scaled columns' coefficients, in multiples of `unit`."""
        values = offsets + combinations @ self.coefficients
        return self.uncertainty.mapped(combinations).around(values)

    def in_units(self, units: Units) -> Self | None:
        """The same function multiplied out in these units; None if that takes too many terms."""
        if units == self.units:
            return self
        if (converted := conversion(self.space, self.columns, units)) is None:
            return None
        columns, combinations = converted
        combinations = combinations @ diags_array(1 / self.scales)
        return replace(
            self,
            columns=columns,
            units=units,
            scales=np.ones(len(columns)),
            coefficients=combinations @ self.coefficients,
            uncertainty=self.uncertainty.mapped(combinations),
        )

    def _in_outputs(self, found: Estimates) -> Estimates:
        return Estimates(self.unit * found.values, self.unit * found.std_errors, found.freedom)

    def to_plain(self) -> PlainData:
        return {
            "version": 1,
            "columns": [[list(column.term), list(column.levels)] for column in self.columns],
            "units": self.units,
            "transform": asdict(self.transform),
            "unit": self.unit,
            "origin": self.origin,
            "scales": self.scales.tolist(),
            "coefficients": self.coefficients.tolist(),
            "uncertainty": self.uncertainty.to_plain(),
        }

    @classmethod
    def from_plain(cls, space: Space, plain: PlainData) -> Self:
        return cls(
            space=space,
            columns=[Column(tuple(term), tuple(levels)) for term, levels in plain["columns"]],
            units=plain["units"],
            transform=Transform(**plain["transform"]),
            unit=plain["unit"],
            origin=plain["origin"],
            scales=np.array(plain["scales"], dtype=float),
            coefficients=np.array(plain["coefficients"], dtype=float),
            uncertainty=Uncertainty.from_plain(plain["uncertainty"], len(plain["columns"])),
        )
