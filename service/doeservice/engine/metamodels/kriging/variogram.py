"""The binned variogram, and ordinary Kriging from a curve through it (Van Beers 2005, §2.2.3).

Distances are the same in every direction, with each factor's range as the unit.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.metamodels.gaussian_process.kernels import (
    AnisotropicMetric,
    FamilyName,
    Kernel,
)
from doeservice.engine.metamodels.kriging.calibration import calibrate
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.model_selection import MAX_ESTIMATION_SIZE, NuggetRule
from doeservice.engine.metamodels.kriging.training import TrainingSet

VariogramName: TypeAlias = Literal["linear", "exponential", "gaussian"]

# Each variogram as a correlation family, its power, and its length scale over the range.
_AS_CORRELATION: dict[VariogramName, tuple[FamilyName, float, float]] = {
    "linear": ("linear", 1.0, 1.0),
    "exponential": ("power_exponential", 1.0, 0.5),
    "gaussian": ("gaussian", 2.0, 0.5**0.5),
}

_BIN_COUNT = 15
# The farthest pairs are few, and say nothing about the neighbours that a prediction rests on.
_NEARER_SHARE = 2 / 3
_MIN_PAIRS = 10
# The ranges that are tried, over the largest distance.
_RANGES = np.geomspace(0.01, 5, 60)
# A line has no sill. Ordinary Kriging does not depend on one, as long as it is far enough away.
_RANGE_OF_A_LINE = 1e3
# Even a flat variogram needs a small process variance, or the equations cannot be solved.
_MIN_PARTIAL_SILL = 1e-6


class EmpiricalVariogram(NamedTuple):
    """Pairs of scenarios grouped by distance; each has shape (b,)."""

    distances: Floats  # their mean
    semivariances: Floats  # half their mean squared difference (equation 8)
    pairs: Integers


class VariogramCurve(NamedTuple):
    """γ(h) = nugget + partial sill × shape(h / range)."""

    name: VariogramName
    nugget: float
    partial_sill: float
    range: float

    def at(self, distances: Floats) -> Floats:
        return self.nugget + self.partial_sill * _shape(self.name, distances / self.range)


def empirical_variogram(training: TrainingSet) -> EmpiricalVariogram:
    """The semivariances of the nearer two thirds of the pairs, in bins of equal width."""
    metric = AnisotropicMetric(np.ones(len(training.is_categorical)), training.is_categorical)
    is_pair = np.tri(len(training), k=-1, dtype=bool)
    distances = np.sqrt(metric.squared_distances(training.inputs, training.inputs)[is_pair])
    halves = np.square((training.values[:, None] - training.values)[is_pair]) / 2
    last = max(int(_NEARER_SHARE * len(distances)), min(_MIN_PAIRS, len(distances) - 1))
    # The margin keeps equal distances together, whatever their rounding.
    cutoff = np.partition(distances, last)[last] * (1 + 1e-7)
    is_near = distances <= cutoff
    bins = (distances[is_near] / (cutoff or 1.0) * _BIN_COUNT).astype(np.int64)
    pairs = np.bincount(bins)
    sums = (np.bincount(bins, each[is_near])[pairs > 0] for each in (distances, halves))
    mean_distances, semivariances = (total / pairs[pairs > 0] for total in sums)
    return EmpiricalVariogram(mean_distances, semivariances, pairs[pairs > 0])


def fit_by_variogram(
    training: TrainingSet, name: VariogramName, nugget: NuggetRule
) -> KrigingModel:
    """Fit a curve to the empirical variogram, and return the Kriging model that it implies.

    As in Van Beers (2005), §2.2.3, one nugget represents all the noise.

    Parameters
    ----------
    training
        The data, which must not be constant.
    name, nugget
        The shape of the curve, and when its intercept is estimated.
    """
    bins = empirical_variogram(training.thinned(MAX_ESTIMATION_SIZE))
    known = 0.0 if nugget == "never" else float(training.noise.mean())
    curve = _fit_curve(bins, name, known, is_nugget_free=nugget != "never")
    # Further noise is evident if it makes up most of the differences between the nearest scenarios.
    if nugget == "if_evident" and curve.nugget < bins.semivariances[0] / 2:
        curve = _fit_curve(bins, name, known, is_nugget_free=False)

    if name == "linear":
        # Every scenario must lie within the range, and the bins cover only the nearer pairs.
        longer = max(float(np.linalg.norm(training.spreads)) * _RANGE_OF_A_LINE / curve.range, 1.0)
        curve = curve._replace(partial_sill=longer * curve.partial_sill, range=longer * curve.range)

    family, power, multiplier = _AS_CORRELATION[name]
    length_scales = np.full(len(training.is_categorical), multiplier * curve.range)
    kernel = Kernel(family, AnisotropicMetric(length_scales, training.is_categorical), power)
    model = KrigingModel(
        training.without_noise(),
        kernel,
        process_variance=curve.partial_sill,
        nugget=curve.nugget / curve.partial_sill,
    )
    calibrate(model, parameter_count=1 + (name != "linear") + (curve.nugget > 0))
    return model


def curve_of(model: KrigingModel, name: VariogramName) -> VariogramCurve:
    """The variogram that a model was made from."""
    range_ = float(model.kernel.metric.length_scales[0]) / _AS_CORRELATION[name][2]
    return VariogramCurve(
        name, model.nugget * model.process_variance, model.process_variance, range_
    )


def _fit_curve(
    bins: EmpiricalVariogram, name: VariogramName, known_nugget: float, is_nugget_free: bool
) -> VariogramCurve:
    """Fit a curve by nonnegative least squares, with the weights pairs / h²."""
    farthest = bins.distances[-1] or 1.0
    roots = np.sqrt(bins.pairs) / np.maximum(bins.distances / farthest, 0.01)
    min_sill = _MIN_PARTIAL_SILL * (bins.semivariances.max() or 1.0)
    fits = []
    for range_ in farthest * (np.array([_RANGE_OF_A_LINE]) if name == "linear" else _RANGES):
        shape = _shape(name, bins.distances / range_)
        columns = np.column_stack([shape * roots, is_nugget_free * roots])
        (sill, nugget), misfit = scipy.optimize.nnls(
            columns, (bins.semivariances - known_nugget) * roots
        )
        curve = VariogramCurve(
            name, float(known_nugget + nugget), float(max(sill, min_sill)), float(range_)
        )
        fits.append((misfit, curve))
    return min(fits, key=lambda fit: fit[0])[1]


def _shape(name: VariogramName, lags: Floats) -> Floats:
    if name == "linear":
        return lags
    return np.asarray(-np.expm1(-lags if name == "exponential" else -np.square(lags)))
