"""A classifier of where runs succeed, learnt from where they have failed.

The log odds of success are a Gaussian process, fitted by Laplace's approximation (Rasmussen and
Williams 2006, §3.4). Of a few priors the one with the largest marginal likelihood is kept, so that
random failures are not mistaken for a region.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.history import Scenario, points_of
from doeservice.engine.study.space import Space

# Only the latest failures and successes are used, which bounds the time of a step.
_MAX_PER_CLASS = 250
_INTERCEPT_VARIANCE = 10.0
_NEWTON_STEPS = 30
# A failure region must raise the log evidence by this much over random failures.
_COMPLEXITY_PENALTY = 1.0


class _ClassifierPrior(NamedTuple):
    """A prior covariance: the variances of a linear and a local part, and the latter's width."""

    slope: float
    patch: float
    width: float = 1.0

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        spread = 2 * self.width**2 * rows.shape[1]
        patches = np.exp(
            -np.minimum(scipy.spatial.distance.cdist(rows, columns, "sqeuclidean") / spread, 100)
        )
        plane = rows @ columns.T
        return np.asarray(_INTERCEPT_VARIANCE + self.slope * plane + self.patch * patches)


# Failures at random; beyond a plane; beyond a curved border; in large patches; in small ones.
_PRIORS = (
    _ClassifierPrior(0, 0),
    _ClassifierPrior(40, 0),
    _ClassifierPrior(20, 40, 0.6),
    _ClassifierPrior(0, 40, 0.35),
    _ClassifierPrior(0, 20, 0.2),
)


class _ClassifierPosterior(NamedTuple):
    log_evidence: float
    prior: _ClassifierPrior
    coefficients: Floats  # (n,) of the covariances with the scenarios


class FailureClassifier:
    """Predicts the chance of a result, from the points (f, k) and (s, k) of both outcomes."""

    def __init__(self, space: Space, failed: Floats, succeeded: Floats) -> None:
        self._space = space
        failed, succeeded = failed[-_MAX_PER_CLASS:], succeeded[-_MAX_PER_CLASS:]
        self._posterior = None
        if len(failed) and len(succeeded):
            self._features = encode(space, np.vstack([failed, succeeded]))
            signs = np.repeat([-1.0, 1.0], [len(failed), len(succeeded)])
            fits = (_fit(prior, self._features, signs) for prior in _PRIORS)
            self._posterior = max(fits, key=lambda fit: fit.log_evidence)

    @classmethod
    def of(cls, space: Space, scenarios: Sequence[Scenario]) -> Self:
        """The classifier for these scenarios. It ignores excluded, pending and infeasible ones."""
        failed = [each for each in scenarios if each.has_failed and not each.is_infeasible]
        succeeded = [each for each in scenarios if each.has_result]
        return cls(space, points_of(failed, len(space)), points_of(succeeded, len(space)))

    def chances(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), above 0. All are 1 until both outcomes have been seen."""
        if self._posterior is None:
            return np.ones(len(points))
        features = encode(self._space, points)
        covariances = self._posterior.prior.covariances(features, self._features)
        return np.asarray(
            scipy.special.expit(np.maximum(covariances @ self._posterior.coefficients, -20))
        )


def encode(space: Space, points: Floats) -> Floats:
    """Coded units, with a column for each level of a categorical factor."""
    # Observations may lie far outside the region.
    columns = [np.clip(space.to_coded(points), -3, 3)[:, ~space.is_categorical]]
    for factor in np.flatnonzero(space.is_categorical):
        columns.append(points[:, [factor]] == np.arange(space.level_counts[factor]))
    return np.hstack(columns, dtype=float)


def _fit(prior: _ClassifierPrior, features: Floats, signs: Floats) -> _ClassifierPosterior:
    """Newton's method for the most probable log odds, given outcomes (n,) of -1 or 1."""
    covariances = prior.covariances(features, features)
    log_odds = np.zeros(len(signs))
    for _ in range(_NEWTON_STEPS):
        curvatures = scipy.special.expit(log_odds) * scipy.special.expit(-log_odds)
        roots = np.sqrt(curvatures)
        factor = scipy.linalg.cho_factor(np.eye(len(signs)) + roots[:, None] * covariances * roots)
        working_responses = curvatures * log_odds + signs * scipy.special.expit(-signs * log_odds)
        coefficients = working_responses - roots * scipy.linalg.cho_solve(
            factor, roots * (covariances @ working_responses)
        )
        previous, log_odds = log_odds, covariances @ coefficients
        if np.abs(log_odds - previous).max() < 0.01:
            break
    fit = scipy.special.log_expit(signs * log_odds).sum() - coefficients @ log_odds / 2
    fit -= _COMPLEXITY_PENALTY * bool(prior.slope or prior.patch)
    return _ClassifierPosterior(
        float(fit - np.log(factor[0].diagonal()).sum()), prior, coefficients
    )
