"""Detrended Kriging, plain and Studentized (Van Beers 2005, §2.3 and §3.4).

A polynomial is fitted by least squares, and ordinary Kriging then models its residuals. The
Studentized variant divides each residual by its standard error, and weights the polynomial's fit in
the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.gaussian_process.kernels import AnisotropicMetric, chunks
from doeservice.engine.metamodels.gaussian_process.system import LeaveOneOut
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.training import TrainingSet, Trend

_ROUNDING = 1e-13
# A share of the largest standard error. It keeps the weight of a scenario whose runs agree finite.
_MIN_STD_ERROR = 1e-4


@dataclass
class DetrendedModel:
    """The values are Fβ + units × z, and `process` is the Kriging model of z."""

    training: TrainingSet
    trend_coefficients: Floats  # β (q,)
    units: Floats  # (n,)
    process: KrigingModel

    @classmethod
    def fit(
        cls,
        training: TrainingSet,
        is_studentized: bool,
        fit_process: Callable[[TrainingSet], KrigingModel],
    ) -> Self:
        """Fit the trend by least squares, and then its scaled residuals with `fit_process`."""
        units = np.sqrt(training.noise) if is_studentized else np.ones(len(training))
        units = np.maximum(units, _MIN_STD_ERROR * units.max())
        coefficients = np.linalg.lstsq(training.basis / units[:, None], training.values / units)[0]
        residuals = training.values - training.basis @ coefficients
        residuals *= np.abs(residuals).max() > _ROUNDING
        size = float(np.max(np.maximum(np.abs(residuals), np.sqrt(training.noise)) / units)) or 1.0
        units = size * units
        scaled = replace(
            training,
            values=residuals / units,
            noise=training.noise / np.square(units),
            center=0.0,
            scale=size if is_studentized else min(size * training.scale, np.finfo(float).max),
            trend=Trend(),
        )
        model = cls(training, coefficients, units, fit_process(scaled))
        model._allow_for_the_trend()
        return model

    @property
    def degrees_of_freedom(self) -> float:
        return self.process.degrees_of_freedom

    def means(self, inputs: Floats) -> Floats:
        """The predictions (m,) at inputs (m, k), by Van Beers (2005), chapter 3, eq. 11."""
        trend = self.training.trend.basis(inputs) @ self.trend_coefficients
        return trend + self.units_at(inputs) * self.process.means(inputs)

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The predictions and their errors' variances, both (m,).

        Unlike Van Beers (2005), this includes the error of β, for the part of f(x) that the Kriging
        weights do not reproduce.
        """
        process, units = self.process, self.units_at(inputs)
        means, variances = process.moments(inputs)
        means *= units
        orthonormal, triangle = self._qr_factors
        spread = process.system.cholesky.T @ orthonormal
        for chunk, cross in process.kernel.in_chunks(inputs, self.training.inputs):
            basis = self.training.trend.basis(inputs[chunk])
            means[chunk] += basis @ self.trend_coefficients
            missed = scipy.linalg.solve_triangular(triangle, basis.T / units[chunk], trans="T")
            missed -= (process.system.weights(cross) @ orthonormal).T
            added = process.error_variance * np.square(spread @ missed).sum(axis=0)
            variances[chunk] += added * (variances[chunk] > 0)
        return means, variances * np.square(units)

    def leave_one_out(self) -> LeaveOneOut:
        """The leave-one-out errors with the trend refitted each time; NaN if that is impossible.

        Without scenario i the residuals z become z + Hᵢ zᵢ / (1 - Hᵢᵢ), H being the hat matrix.
        """
        system, (orthonormal, _) = self.process.system, self._qr_factors
        rest = 1 - np.square(orthonormal).sum(axis=1)
        rest[rest < 1e-10] = np.nan
        projected = scipy.linalg.blas.dsymm(1.0, system.lower_precision(), orthonormal, lower=1)
        shifts = (projected * orthonormal).sum(axis=1) * self.process.training.values / rest
        errors, variances = system.leave_one_out
        return LeaveOneOut(
            self.units * (errors + shifts * variances),
            np.square(self.units) * variances * self.process.error_variance,
        )

    def fitted_values(self) -> Floats:
        trend = self.training.basis @ self.trend_coefficients
        return trend + self.units * self.process.fitted_values()

    @cached_property
    def _qr_factors(self) -> tuple[Floats, Floats]:
        orthonormal, triangle = np.linalg.qr(self.training.basis / self.units[:, None])
        return np.asarray(orthonormal, dtype=float), np.asarray(triangle, dtype=float)

    def _allow_for_the_trend(self) -> None:
        """Correct the variance for the degrees of freedom that the trend has used."""
        process, size = self.process, len(self.training)
        degrees_of_freedom = size - len(self.training.trend)
        process.inflation *= (size - 1) / degrees_of_freedom
        process.degrees_of_freedom = min(process.degrees_of_freedom, degrees_of_freedom)

    def units_at(self, inputs: Floats) -> Floats:
        """Interpolate the variances: linearly with one factor, otherwise by inverse distance."""
        known, variances = self.training.inputs, np.square(self.units)
        if not np.ptp(self.units):
            return np.full(len(inputs), self.units[0])
        if known.shape[1] == 1 and not self.training.is_categorical[0]:
            order = known[:, 0].argsort()
            return np.sqrt(np.interp(inputs[:, 0], known[order, 0], variances[order]))
        distances = AnisotropicMetric(
            self.training.spreads, self.training.is_categorical
        ).distances_to(known)
        units = np.empty(len(inputs))
        for chunk in chunks(len(inputs), len(known)):
            squared = distances(inputs[chunk]) + 1e-14
            weights = np.square(squared.min(axis=1, keepdims=True) / squared)
            units[chunk] = np.sqrt(weights @ variances / weights.sum(axis=1))
        return units

    def to_plain(self) -> PlainData:
        """The saved form, without the process, which is saved separately."""
        return {
            **self.training.to_plain(),
            "trend_coefficients": self.trend_coefficients.tolist(),
            "units": self.units.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, process: KrigingModel) -> Self:
        arrays = (np.array(plain[name], dtype=float) for name in ("trend_coefficients", "units"))
        coefficients, units = arrays
        return cls(TrainingSet.from_plain(plain), coefficients, units, process)
