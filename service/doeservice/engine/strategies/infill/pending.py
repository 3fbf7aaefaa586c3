"""The Kriging variance that will remain once the pending runs have reported."""

from functools import cached_property

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.surrogate import Surrogate

# Below this share of a variance, what is left of it is rounding error.
_RESOLUTION = 1e-9


class PendingPosterior:
    """The Kriging variances and covariances, conditional on inputs that have no result.

    They depend on the inputs alone, so no outputs need to be made up for pending or failed runs.

    Parameters
    ----------
    model : Surrogate
        The model of the results so far.
    candidates : array of shape (c, k)
        The inputs whose `variances` are wanted.
    targets : array of shape (t, k)
        The inputs whose `covariances` with the candidates are wanted.
    unanswered : array of shape (u, k)
        The inputs of the pending and the failed scenarios.
    """

    def __init__(
        self, model: Surrogate, candidates: Floats, targets: Floats, unanswered: Floats
    ) -> None:
        self._model, self._candidates = model, candidates
        self.noise = _expected_noise(model, candidates)  # (c,) of a result there
        self.variances_now = model.variances(candidates)  # (c,) before the pending runs report

        of_targets, self._explained = np.split(
            _explained(model, unanswered, np.vstack([targets, candidates])), [len(targets)], axis=1
        )
        self._variances = self.variances_now - np.square(self._explained).sum(axis=0)
        self.covariances: Floats = np.empty((0, len(candidates)))  # (t, c)
        if len(targets):
            self.covariances = model.covariances(targets, candidates)
            self.covariances -= of_targets.T @ self._explained

    @property
    def variances(self) -> Floats:
        """Shape (c,); above 0."""
        return np.asarray(np.maximum(self._variances, _RESOLUTION * self.variances_now))

    def take(self, candidate: int) -> None:
        """Allow for the result that this candidate is going to give."""
        variances = self.variances
        # In a nearly perfect model, rounding gives correlations past 1, and updates would explode.
        largest = np.sqrt(variances * variances[candidate])
        column = np.clip(self._among_candidates[candidate], -largest, largest)
        slopes = column / (variances[candidate] + self.noise[candidate])
        self._variances = self._variances - column * slopes
        self._among_candidates -= np.outer(column, slopes)
        self.covariances -= np.outer(self.covariances[:, candidate], slopes)

    @cached_property
    def _among_candidates(self) -> Floats:
        covariances = self._model.covariances(self._candidates, self._candidates)
        return covariances - self._explained.T @ self._explained


def _explained(model: Surrogate, unanswered: Floats, inputs: Floats) -> Floats:
    """E (u, m), such that results at the unanswered inputs take E'E off the inputs' covariances."""
    if not len(unanswered):
        return np.empty((0, len(inputs)))
    among = model.covariances(unanswered, unanswered)
    variances = model.variances(unanswered) + _expected_noise(model, unanswered)
    np.fill_diagonal(among, variances)
    ridge = _RESOLUTION * np.diag(variances)
    while scipy.linalg.lapack.dpotrf(among + ridge, lower=1)[1]:
        ridge *= 100
    # A matrix that can only just be factorized would magnify the rounding errors.
    cholesky = np.linalg.cholesky(among + 10 * ridge)
    return np.asarray(
        scipy.linalg.solve_triangular(cholesky, model.covariances(unanswered, inputs), lower=True)
    )


def _expected_noise(model: Surrogate, inputs: Floats) -> Floats:
    """The noise variance of the nearest scenario to each of m inputs, shape (m,)."""
    if not model.noise.any():
        return np.zeros(len(inputs))
    return np.asarray(model.noise[model.squared_distances(inputs, model.inputs).argmin(axis=1)])
