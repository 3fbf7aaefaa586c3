"""Draws of a Kriging model's error, as functions that are cheap to evaluate anywhere.

The error is drawn exactly at a few hundred anchors, and interpolated between them by Kriging on the
data and the anchors together (compare Chevalier, Emery and Ginsbourger 2015). That needs only the
model's correlations, so it serves every kernel.
"""

from dataclasses import dataclass

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.draws import MAX_ANCHORS, DrawRequest, Draws
from doeservice.engine.metamodels.kriging.calibration import student_distribution
from doeservice.engine.metamodels.kriging.detrending import DetrendedModel
from doeservice.engine.metamodels.kriging.model import KrigingModel

_SHARED_JITTER = 1e-6


@dataclass(frozen=True)
class _ErrorFunctions:
    """d functions f(x)'β + r(x)'α, where r holds the correlations with c centres."""

    model: KrigingModel
    centres: Floats  # (c, k)
    trend_coefficients: Floats  # β (q, d)
    coefficients: Floats  # α (c, d)

    def at(self, inputs: Floats) -> Floats:
        """Their values (d, m) at inputs (m, k)."""
        errors = self.model.training.trend.basis(inputs) @ self.trend_coefficients
        for chunk, cross in self.model.kernel.in_chunks(inputs, self.centres):
            errors[chunk] += cross @ self.coefficients
        return errors.T


def draw_values(
    model: KrigingModel | DetrendedModel, inputs: Floats, request: DrawRequest
) -> Draws:
    """Posterior draws on the training set's scale, which scatter as the model's intervals say.

    Parameters
    ----------
    model
        The fitted model.
    inputs : (m, k)
        The request's points as inputs. The first are the anchors.
    request
        The number of draws, and their source of randomness.

    Returns
    -------
    callable
        Maps inputs (m, k) to values (d, m).
    """
    process = model if isinstance(model, KrigingModel) else model.process
    functions = _process_errors(process, inputs[:MAX_ANCHORS], request)

    def errors(at: Floats) -> Floats:
        return functions.at(at) * (1.0 if isinstance(model, KrigingModel) else model.units_at(at))

    # This restores the variance that the interpolation loses, or that a bootstrap or a trend adds.
    probes = inputs[-MAX_ANCHORS:]
    drawn, stated = np.square(errors(probes)).mean(), model.moments(probes)[1].mean()
    correction = np.sqrt(stated / drawn) if stated > drawn > 0 else 1.0
    degrees_of_freedom, divisor = student_distribution(model.degrees_of_freedom)
    scales = correction / divisor * request.student_scales(degrees_of_freedom)
    return lambda at: model.means(at) + scales[:, None] * errors(at)


def _process_errors(model: KrigingModel, anchors: Floats, request: DrawRequest) -> _ErrorFunctions:
    """Normal draws of the error: that of the trend, and that of the process given the trend."""
    training, cholesky = model.training, model.system.cholesky
    deviation = np.sqrt(model.error_variance)
    basis = scipy.linalg.solve_triangular(cholesky, training.basis, lower=True)
    triangle = np.linalg.qr(basis, mode="r")
    trend = deviation * scipy.linalg.solve_triangular(triangle, request.normals(len(triangle)))

    cross = scipy.linalg.solve_triangular(cholesky, model.correlations(anchors).T, lower=True)
    covariance = model.kernel.correlations(anchors, anchors) - cross.T @ cross
    variances, axes = np.linalg.eigh(covariance)
    # Directions with less variance than the jitter hold only rounding errors.
    is_kept = variances > model.system.jitter
    normals = request.normals(int(is_kept.sum()))
    at_anchors = deviation * (axes[:, is_kept] / np.sqrt(variances[is_kept])) @ normals

    whitened = -(cross @ at_anchors + basis @ trend)
    if (shared := training.shared_covariance) is not None:
        # The noise of common seeds is part of the fitted surface, so Kriging passes it on.
        jitter = _SHARED_JITTER * shared.diagonal().max() + np.finfo(float).tiny
        noise = np.linalg.cholesky(shared + jitter * np.eye(len(shared)))
        noise = scipy.linalg.solve_triangular(
            cholesky, noise @ request.normals(len(shared)), lower=True
        )
        shifts = np.linalg.lstsq(basis, noise)[0]
        trend, whitened = trend + shifts, whitened + noise - basis @ shifts
    at_data = scipy.linalg.solve_triangular(cholesky, whitened, lower=True, trans="T")
    centres = np.vstack([training.inputs, anchors])
    return _ErrorFunctions(model, centres, trend, np.vstack([at_data, at_anchors]))
