"""A metamodel of all residuals at once, which is most accurate where they are small.

As in `metamodels.curves`, the principal components' scores are independent Gaussian processes. A
calibration differs in two ways. It needs every component, because a weak factor may show only in a
late one. So the scores share one correlation function (Conti and O'Hagan 2010), and differ only in
variance and nugget; one eigendecomposition then serves them all. And it needs no accuracy far from
the measurements, so a scenario's nugget grows with its misfit, and wild runs do little harm.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.metamodels.curves.basis import PrincipalComponents
from doeservice.engine.metamodels.gaussian_process.kernels import FAMILIES, Kernel, to_inputs
from doeservice.engine.metamodels.kriging.hyperparameters import KernelStructure, ParameterLayout
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.strategies.calibration.residuals import Residuals

_STRUCTURE = KernelStructure("cauchy", is_warped=True)
# Each score's nugget is one of these multiples of its process variance.
_NUGGETS = np.logspace(-13, 3, 33)
_MAX_SCENARIOS = 300
_MAX_COMPONENTS = 60
# The correlation function is estimated from the components that hold all but this share.
_NEGLIGIBLE_VARIANCE = 1e-4
_MAX_ITERATIONS = 15
# Residuals are shortened to this many times the typical length, as a penalty value's must be.
_MAX_LENGTH = 10.0
# A misfit this many times the simulation noise doubles a scenario's nugget.
_MISFIT_PER_NOISE = 100.0
_MAX_NUGGET_RATIO = 1e6
# Errors at new points exceed the leave-one-out errors, to which the parameters were fitted.
_OPTIMISM = 2.0


class ResidualModel:
    """Predicts the m residuals as ``rest + scores @ components``, with r orthonormal components.

    `rest` is what no scenario has changed. A misfit is thus `floor` plus the squared scores.

    Parameters
    ----------
    residuals
        The scenarios so far.
    start
        The `parameters` of an earlier fit.
    """

    def __init__(self, residuals: Residuals, start: list[float] | None = None) -> None:
        self.space = space = residuals.study.space
        rows = _modelled_rows(residuals.misfits)
        values = _shortened(residuals.values[rows], space_size=len(space))
        basis = PrincipalComponents.of(values, _MAX_COMPONENTS)
        self.components = basis.components  # (r, m)
        self.rest = basis.mean - basis.mean @ basis.components.T @ basis.components  # (m,)
        self.floor = float(self.rest @ self.rest)
        # The typical distance between the residuals of two scenarios.
        self.spread = float(np.sqrt(basis.variances.sum()))
        self._inputs = to_inputs(space, residuals.points[rows])
        self._is_random = residuals.is_random

        self._reference = max(
            float(np.sort(residuals.misfits)[min(len(space), len(residuals) - 1)]),
            _MISFIT_PER_NOISE * float(np.square(residuals.noise).sum() / residuals.counts.mean()),
            float(np.median(residuals.misfits)) / _MAX_NUGGET_RATIO,
            np.finfo(float).tiny,
        )
        counts = residuals.counts[rows] if self._is_random else 1
        shape = 1 / counts + self._roughness(residuals.misfits[rows]) / residuals.counts.mean()
        noise = np.square(residuals.noise @ self.components.T).sum(axis=0)
        scores = values @ self.components.T
        likelihood = _Likelihood(self._inputs, space.is_categorical, shape)

        shares = basis.variances[::-1].cumsum()[::-1] / max(basis.variances.sum(), 1e-300)
        leading = min(int((shares > _NEGLIGIBLE_VARIANCE).sum()), 2 * len(space) + 2)
        vector = likelihood.maximize(scores[:, :leading], noise[:leading], start)
        self.parameters: list[float] = vector.tolist()
        self._kernel = likelihood.layout.kernel(_STRUCTURE, vector)
        self._system = _SharedSystem(likelihood, self._kernel, scores, noise)
        is_close = np.isin(rows, residuals.closest)
        self._variances = self._system.variances * _inflation(self._system, is_close)
        self._mean_count = float(residuals.counts.mean())
        self.nugget_variances: Floats = self._system.variances * self._system.nuggets  # (r,)

    def scores(self, inputs: Floats) -> Floats:
        """The predicted scores (p, r) at inputs (p, k)."""
        return self._system.means(self._kernel.correlations(inputs, self._inputs))

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The predicted scores and the variances of their errors, both (p, r)."""
        cross = self._kernel.correlations(inputs, self._inputs)
        means = self._system.means(cross)
        # Simulation noise averages out, but what the nugget holds beyond that is real.
        roughness = self._roughness(self.floor + np.square(means).sum(axis=1))
        roughness = roughness / self._mean_count + (not self._is_random)
        relative = self._system.relative_variances(cross)
        return means, self._variances * (relative + np.outer(roughness, self._system.nuggets))

    def residuals(self, scores: Floats) -> Floats:
        """The residuals (..., m) that scores (..., r) stand for."""
        return self.rest + scores @ self.components

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """The squared distances (p, q) of inputs in length scales."""
        return self._kernel.squared_distances(rows, columns)

    def _roughness(self, misfits: Floats) -> Floats:
        return np.asarray(
            np.minimum(misfits, 100 * _MAX_NUGGET_RATIO * self._reference) / self._reference
        )


def _modelled_rows(misfits: Floats) -> Integers:
    """All scenarios or, if they are many, those that fit best and a selection of the others."""
    if len(misfits) <= _MAX_SCENARIOS:
        return np.arange(len(misfits))
    order, best = np.argsort(misfits, kind="stable"), _MAX_SCENARIOS // 2
    others = np.linspace(best, len(order) - 1, _MAX_SCENARIOS - best).astype(int)
    return np.concatenate([order[:best], order[others]])


def _shortened(values: Floats, space_size: int) -> Floats:
    """The residuals (n, m), none far longer than those of the pilot, which comes first."""
    lengths = np.linalg.norm(values, axis=1)
    longest = _MAX_LENGTH * max(np.median(lengths[: 2 * space_size + 2]), np.median(lengths))
    is_wild = (lengths > longest) & (longest > 0)
    return np.asarray(
        values * np.divide(longest, lengths, np.ones(len(values)), where=is_wild)[:, None]
    )


def _inflation(system: "_SharedSystem", is_close: np.ndarray) -> Floats:
    """The factors (r,) on the variances, from the leave-one-out errors of the closest scenarios."""
    squared = system.squared_standardized_errors()
    return np.asarray(_OPTIMISM * np.maximum(squared[is_close].mean(axis=0), 1))


class _Likelihood:
    """The restricted likelihood of scores at n inputs, whose nuggets have a known shape (n,)."""

    def __init__(self, inputs: Floats, is_categorical: np.ndarray, shape: Floats) -> None:
        self.inputs, self._is_categorical = inputs, is_categorical
        zeros = np.zeros(len(inputs))
        self.layout = ParameterLayout(TrainingSet(inputs, is_categorical, zeros, zeros, 0.0, 1.0))
        self._free = self.layout.free(_STRUCTURE)
        # The weights (n,) of the best mean under the nugget alone, and contrasts (n, n - 1) that
        # are uncorrelated with that mean and with each other, and have unit nuggets.
        self.weights = 1 / shape / np.sum(1 / shape)
        self.mean_nugget = float(1 / np.sum(1 / shape))
        self.contrasts = linalg.null_space(shape[None] ** -0.5) / np.sqrt(shape)[:, None]

    def maximize(self, scores: Floats, noise: Floats, start: list[float] | None) -> Floats:
        """The vector of `ParameterLayout` that suits the scores (n, r) best."""
        layout, free = self.layout, self._free
        vector = layout.centers.copy()
        vector[layout.first] += 1
        if not scores.size or not free.any():
            return vector

        def objective(entries: Floats) -> tuple[float, Floats]:
            vector[free] = entries
            system = _SharedSystem(self, layout.kernel(_STRUCTURE, vector), scores, noise)
            penalty, slopes, _ = layout.prior(vector, free)
            # At this scale, the first step of the optimizer has about the right length.
            gradient = (self._gradient(system)[free] + slopes) / scores.size
            return (system.deviance + penalty) / scores.size, gradient

        starts = [vector[free]]
        if start is not None and len(start) == len(vector):
            starts.append(np.clip(start, layout.lower, layout.upper)[free])
        vector[free] = optimize.minimize(
            objective,
            min(starts, key=lambda entries: objective(entries)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(layout.lower[free], layout.upper[free]),
            options={"maxiter": _MAX_ITERATIONS, "maxfun": 2 * _MAX_ITERATIONS, "ftol": 1e-4},
        ).x
        return vector

    def _gradient(self, system: "_SharedSystem") -> Floats:
        """Of the deviance. The variances and nuggets are at their optima, and so add nothing."""
        kernel, layout = system.kernel, self.layout
        assert kernel.warp is not None
        inputs, derivatives = kernel.warp.with_derivatives(self.inputs)
        squared = kernel.metric.squared_distances(inputs, inputs)
        pairs = system.deviance_by_correlations()
        pairs *= FAMILIES[kernel.family].slope(squared, system.correlations, kernel.power)
        # For a symmetric matrix P, Σᵢⱼ Pᵢⱼ (uᵢ - uⱼ)(vᵢ - vⱼ) is 2u'Lv, with L its Laplacian.
        products = 2 * (np.diag(pairs.sum(axis=1)) - pairs) @ inputs
        by_length = np.vecdot(products, inputs, axis=0)
        for factor in np.flatnonzero(self._is_categorical):
            by_length[factor] = pairs[inputs[:, factor, None] != inputs[:, factor]].sum()
        gradient, rates = np.zeros(len(layout.centers)), 2 / kernel.metric.length_scales**2
        gradient[layout.first] = -rates * by_length
        warped = kernel.warp.factors
        by_warp = np.vecdot(products[:, warped], derivatives, axis=0)
        gradient[layout.warping.start + warped] = rates[warped] * by_warp
        return gradient


class _SharedSystem:
    """Ordinary Kriging for scores (n, r), in the eigenvectors of their shared correlations.

    Each score gets the variance and the nugget that maximize its restricted likelihood, given that
    the nugget holds at least the variance `noise` (r,) of a run.
    """

    def __init__(
        self, likelihood: _Likelihood, kernel: Kernel, scores: Floats, noise: Floats
    ) -> None:
        self.kernel, self._likelihood = kernel, likelihood
        self.correlations = kernel.correlations(likelihood.inputs, likelihood.inputs)
        contrasts = likelihood.contrasts
        eigenvalues, vectors = np.linalg.eigh(contrasts.T @ self.correlations @ contrasts)
        self._vectors = contrasts @ vectors  # (n, n - 1)
        self._rotated = self._vectors.T @ scores
        self._mean = likelihood.weights @ scores

        totals = np.maximum(eigenvalues, 0) + _NUGGETS[:, None]
        squares = (1 / totals) @ np.square(self._rotated)
        variances = np.maximum(squares / len(eigenvalues), noise / _NUGGETS[:, None])
        variances = np.maximum(variances, np.finfo(float).tiny)
        deviances = len(eigenvalues) * np.log(variances) + squares / variances
        deviances += np.log(totals).sum(axis=1, keepdims=True)
        best, columns = deviances.argmin(axis=0), np.arange(scores.shape[1])
        self.nuggets, self.variances = _NUGGETS[best], variances[best, columns]  # (r,)
        self.deviance = float(deviances[best, columns].sum())
        self._precisions = 1 / totals[best].T  # (n - 1, r)
        self._coefficients = self._vectors @ (self._rotated * self._precisions)  # (n, r)

    @cached_property
    def _with_mean(self) -> Floats:
        return self.correlations @ self._likelihood.weights

    def means(self, cross: Floats) -> Floats:
        """The predictions (p, r), for correlations (p, n) with the data."""
        return np.asarray(self._mean + (cross - self._with_mean) @ self._coefficients)

    def relative_variances(self, cross: Floats) -> Floats:
        """The variances (p, r) of their errors, in units of `variances`."""
        weights = self._likelihood.weights
        of_mean = 1 - 2 * cross @ weights + weights @ self._with_mean
        explained = np.square((cross - self._with_mean) @ self._vectors) @ self._precisions
        remaining = of_mean[:, None] + self.nuggets * self._likelihood.mean_nugget - explained
        return np.asarray(np.maximum(remaining, 0))

    def squared_standardized_errors(self) -> Floats:
        """The squared leave-one-out errors over their variances (Dubrule 1983), shape (n, r)."""
        precisions = np.square(self._vectors) @ self._precisions
        return np.asarray(np.square(self._coefficients) / precisions / self.variances)

    def deviance_by_correlations(self) -> Floats:
        """The derivatives (n, n) of the deviance with respect to the correlations."""
        scaled = self._coefficients / np.sqrt(self.variances)
        precision = (self._vectors * self._precisions.sum(axis=1)) @ self._vectors.T
        return np.asarray(precision - scaled @ scaled.T)
