"""A classifier of where the simulator allows a scenario, learnt from infeasible results.

The feasible side is where a Gaussian process is positive. Unlike a failure, an infeasible result
is nearly free of chance, so two close scenarios with opposite outcomes pin the border down.
Laplace's approximation is poor for such a steep likelihood, so the fit is by expectation
propagation (Rasmussen and Williams 2006, §3.6). Of a few priors, the one that best predicts each
outcome from the others is kept.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import Scenario, points_of
from doeservice.engine.metamodels.failure_classifier import encode
from doeservice.engine.study.space import Space

# Only the latest scenarios of each outcome are used, which bounds the time of a step.
_MAX_PER_CLASS = 150
_MAX_SWEEPS = 40
# All sites are updated at once, which oscillates unless each moves only part of the way.
_DAMPING = 0.6
_TOLERANCE = 0.03
_FAR_LOG_CHANCE = -10.0
_MIN_VARIANCE = 1e-12
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class _BorderPrior(NamedTuple):
    """A quadratic, plus a Matérn process with this variance and width, plus noise."""

    variance: float
    width: float
    noise: float = 1e-6

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        distances = (
            scipy.spatial.distance.cdist(rows, columns) * np.sqrt(5 / rows.shape[1]) / self.width
        )
        matern = (1 + distances + distances**2 / 3) * np.exp(-distances)
        return np.asarray((1 + rows @ columns.T) ** 2 + self.variance * matern)

    def variances(self, rows: Floats) -> Floats:
        return np.asarray((1 + np.square(rows).sum(axis=1)) ** 2 + self.variance)


# A smooth border; one with corners or bays; and one that depends on chance.
_PRIORS = (_BorderPrior(0.1, 1.0), _BorderPrior(10, 0.5), _BorderPrior(1, 1.0, noise=1.0))


class _BorderPosterior(NamedTuple):
    # The sum of the leave-one-out log probabilities of the outcomes.
    score: float
    prior: _BorderPrior
    coefficients: Floats  # (n,) turn covariances with the scenarios into a mean
    whitening: Floats  # (n, n) turns them into the reduction of the variance


class FeasibilityClassifier:
    """Predicts the chance that a point is allowed, from points (f, k) and (s, k) of both kinds."""

    def __init__(self, space: Space, infeasible: Floats, feasible: Floats) -> None:
        self._space = space
        infeasible, feasible = infeasible[-_MAX_PER_CLASS:], feasible[-_MAX_PER_CLASS:]
        self._posterior = None
        if len(infeasible) and len(feasible):
            self._features = encode(space, np.vstack([infeasible, feasible]))
            signs = np.repeat([-1.0, 1.0], [len(infeasible), len(feasible)])
            fits = (_fit(prior, self._features, signs) for prior in _PRIORS)
            self._posterior = max(fits, key=lambda fit: fit.score)

    @classmethod
    def of(cls, space: Space, scenarios: Iterable[Scenario]) -> Self:
        """The classifier for these scenarios. It ignores failed, excluded and pending ones."""
        scenarios = list(scenarios)
        infeasible = [each for each in scenarios if each.is_infeasible]
        feasible = [each for each in scenarios if each.has_result] if infeasible else []
        return cls(space, points_of(infeasible, len(space)), points_of(feasible, len(space)))

    def log_chances(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), finite. All are 0 until both outcomes have been seen."""
        if self._posterior is None:
            return np.zeros(len(points))
        _, prior, coefficients, whitening = self._posterior
        features = encode(self._space, points)
        covariances = prior.covariances(features, self._features)
        variances = prior.variances(features) - np.square(covariances @ whitening.T).sum(axis=1)
        deviations = np.sqrt(np.maximum(variances, 0) + prior.noise)
        return np.asarray(scipy.special.log_ndtr(covariances @ coefficients / deviations))

    def chances(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), above 0. Far past the border they still slope."""
        logs = self.log_chances(points)
        return np.exp(np.maximum(logs, _FAR_LOG_CHANCE - np.log1p(-logs)))


def _fit(prior: _BorderPrior, features: Floats, signs: Floats) -> _BorderPosterior:
    """Parallel expectation propagation with a probit likelihood, for outcomes (n,) of -1 or 1."""
    covariances, identity = prior.covariances(features, features), np.eye(len(signs))
    # Each outcome is replaced by a normal site: its precision, and its mean times that.
    precisions, shifts, z = np.zeros((3, len(signs)))
    for sweep in range(_MAX_SWEEPS):
        roots = np.sqrt(precisions)
        factor = scipy.linalg.cholesky(identity + roots[:, None] * covariances * roots, lower=True)
        inverse = scipy.linalg.solve_triangular(factor, identity, lower=True)
        whitening = inverse * roots
        reduction = whitening @ covariances
        coefficients = shifts - whitening.T @ (reduction @ shifts)
        variances = covariances.diagonal() - np.square(reduction).sum(axis=0)

        # The cavity distribution is the posterior at a scenario without its own outcome.
        cavity_variances = np.maximum(variances, _MIN_VARIANCE) / np.square(inverse).sum(axis=0)
        cavity_means = covariances @ coefficients - cavity_variances * coefficients
        deviations = np.sqrt(cavity_variances + prior.noise)
        previous, z = z, signs * cavity_means / deviations
        if sweep and (np.abs(z - previous) < _TOLERANCE * (1 + np.abs(z))).all():
            break

        hazards = np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI - scipy.special.log_ndtr(z))
        curvatures = np.clip(hazards * (hazards + z), 0, 1) / deviations**2
        remaining = 1 - cavity_variances * curvatures
        new_shifts = (signs * hazards / deviations + curvatures * cavity_means) / remaining
        precisions = precisions + _DAMPING * (curvatures / remaining - precisions)
        shifts = shifts + _DAMPING * (new_shifts - shifts)
    return _BorderPosterior(float(scipy.special.log_ndtr(z).sum()), prior, coefficients, whitening)
