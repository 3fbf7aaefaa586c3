"""A fitted polynomial, whatever its estimator: what is saved, and what predicts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from doeservice.engine.metamodels.base import Predictions
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import Space
from doeservice.engine.terms import Column, Units, model_matrix

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Polynomial:
    """The response is ``unit * (origin + (model matrix / scales) @ coefficients)``."""

    space: Space
    columns: list[Column]
    units: Units
    unit: float
    origin: float
    scales: Floats  # (q,)
    coefficients: Floats  # (q,)
    # (q, q) upper triangular; times its transpose it is their covariance. NaN if that is unknown.
    covariance_root: Floats
    degrees_of_freedom: float

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """The expected response at points (m, k), by (16) and (17) in Kleijnen (1997)."""
        mean, std_error = np.empty(len(points)), np.empty(len(points))
        chunk = max(_VALUES_AT_ONCE // len(self.columns), 1)
        # Far outside the design a polynomial may overflow, which makes that prediction unknown.
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(points), chunk):
                rows = slice(start, start + chunk)
                matrix = model_matrix(self.space, self.columns, points[rows], self.units)
                matrix /= self.scales
                mean[rows] = self.unit * (self.origin + matrix @ self.coefficients)
                std_error[rows] = self.unit * np.linalg.norm(matrix @ self.covariance_root, axis=1)
            margin = self.critical_value(confidence) * std_error
            results = (mean, std_error, mean - margin, mean + margin)
        return Predictions(*(np.where(np.isfinite(result), result, np.nan) for result in results))

    def critical_value(self, confidence: float) -> float:
        """The half-width of an interval, in standard errors."""
        return float(stats.t.isf((1 - confidence) / 2, self.degrees_of_freedom))

    def to_plain(self) -> PlainData:
        triangle = self.covariance_root[np.triu_indices(len(self.columns))]
        return {
            "version": 1,
            "columns": [[list(column.term), list(column.levels)] for column in self.columns],
            "units": self.units,
            "unit": self.unit,
            "origin": self.origin,
            "scales": self.scales.tolist(),
            "coefficients": self.coefficients.tolist(),
            "covariance_root": triangle.tolist() if np.isfinite(triangle).all() else None,
            "degrees_of_freedom": self.degrees_of_freedom,
        }

    @classmethod
    def from_plain(cls, space: Space, plain: PlainData) -> Self:
        width = len(plain["columns"])
        covariance_root = np.zeros((width, width))
        covariance_root[np.triu_indices(width)] = plain["covariance_root"] or np.nan
        return cls(
            space=space,
            columns=[Column(tuple(term), tuple(levels)) for term, levels in plain["columns"]],
            units=plain["units"],
            unit=plain["unit"],
            origin=plain["origin"],
            scales=np.array(plain["scales"], dtype=float),
            coefficients=np.array(plain["coefficients"], dtype=float),
            covariance_root=covariance_root,
            degrees_of_freedom=plain["degrees_of_freedom"],
        )
