"""How much one response's model would gain from simulating each candidate."""

from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.system import KrigingSystem
from doeservice.engine.schema import Floats

CriterionName: TypeAlias = Literal["auto", "jackknife", "variance"]

# The share of the weight that is spread evenly, whatever the errors seen so far.
_EVEN_SHARE = 0.05


class Criterion(ABC):
    """Scores for candidates (c, k), as shares of the response's variance so that they add up.

    The Kriging variance depends on inputs alone. So the scores can allow for `unanswered` inputs
    (u, k), which are still out or have failed, without making up outputs for them.
    """

    def __init__(self, model: KrigingModel, candidates: Floats, unanswered: Floats) -> None:
        training, kernel = model.training, model.kernel
        self._response_variance = float(training.values.var() + training.noise.mean())
        self._unit = model.error_variance / self._response_variance

        inputs = np.vstack([training.inputs, unanswered])
        system = model.system
        if len(unanswered):
            noise = np.append(model.relative_noise, _expected_noise(model, unanswered))
            system = KrigingSystem(kernel.correlations(inputs, inputs), noise, np.zeros(len(noise)))
        self._jitter = system.jitter
        self._noise = _expected_noise(model, candidates)
        self._covariances = system.covariances(
            kernel.correlations(candidates, inputs), kernel.correlations(candidates, candidates)
        )

    @abstractmethod
    def scores(self) -> Floats:
        """Shape (c,); the larger, the better."""

    def take(self, candidate: int) -> None:
        """Allow for the result that this candidate is going to give."""
        variances = self._variances
        # In a nearly perfect model, rounding gives correlations past 1, and updates would explode.
        largest = np.sqrt(variances * variances[candidate])
        column = np.clip(self._covariances[candidate], -largest, largest)
        total_variance = variances[candidate] + self._noise[candidate]
        self._covariances -= np.outer(column, column / total_variance)

    @property
    def _variances(self) -> Floats:
        return np.maximum(self._covariances.diagonal(), self._jitter)


class KrigingVariance(Criterion):
    """The variance of the prediction error: the baseline of Van Beers' thesis, section 4.5."""

    def scores(self) -> Floats:
        return self._unit * self._variances


class JackknifeVariance(Criterion):
    """The variance of a prediction over deletions of one scenario (thesis, ch. 4, eq. 10-12)."""

    def __init__(self, model: KrigingModel, candidates: Floats, unanswered: Floats) -> None:
        super().__init__(model, candidates, unanswered)
        self._jackknife = jackknife_variances(model, candidates) / self._response_variance
        self._variances_now = model.system.variances(model.correlations(candidates))

    def scores(self) -> Floats:
        # Runs that are under way will take away this share of the Kriging variance.
        return self._jackknife * self._variances / self._variances_now


class WeightedVarianceReduction(Criterion):
    """The fall in the average Kriging variance, weighted to where the model has been wrong."""

    def __init__(self, model: KrigingModel, candidates: Floats, unanswered: Floats) -> None:
        super().__init__(model, candidates, unanswered)
        self._weights = _error_weights(model, candidates)

    def scores(self) -> Floats:
        reductions = self._weights @ np.square(self._covariances) / (self._variances + self._noise)
        return np.asarray(self._unit * reductions)


CRITERIA: dict[CriterionName, type[Criterion]] = {
    "auto": WeightedVarianceReduction,
    "jackknife": JackknifeVariance,
    "variance": KrigingVariance,
}


def jackknife_variances(model: KrigingModel, candidates: Floats) -> Floats:
    """Equation 11 for candidates (c, k), with the parameters held; shape (c,).

    Deleting scenario i changes a prediction by its Kriging weight times its leave-one-out error.
    As in the thesis, vertices of the region are not deleted, since that means extrapolating.
    """
    training = model.training
    numeric = training.inputs[:, ~training.is_categorical]
    is_deleted = (np.abs(numeric) < 0.5 - 1e-12).any(axis=1)
    if is_deleted.sum() < 2:
        is_deleted = np.ones(len(training), dtype=bool)
    weights = model.system.weights(model.correlations(candidates))
    changes = (weights * model.system.leave_one_out.errors)[:, is_deleted]
    return np.asarray((is_deleted.sum() - 1) * changes.var(axis=1))


def _error_weights(model: KrigingModel, inputs: Floats) -> Floats:
    """Squared standardized leave-one-out errors near each of c inputs; shape (c,), sum 1."""
    errors, variances = model.leave_one_out()
    surprises = np.square(errors) / variances
    distances = model.kernel.metric.squared_distances(inputs, model.training.inputs) + 1e-12
    # A steep fall with distance, or in many factors the crowd of far scenarios would outvote.
    closeness = (distances.min(axis=1, keepdims=True) / distances) ** 4
    local = closeness @ surprises / closeness.sum(axis=1) + 1e-12
    return np.asarray((1 - _EVEN_SHARE) * local / local.sum() + _EVEN_SHARE / len(inputs))


def _expected_noise(model: KrigingModel, inputs: Floats) -> Floats:
    """The relative noise of the nearest scenario to each of m inputs, shape (m,)."""
    distances = model.kernel.metric.squared_distances(inputs, model.training.inputs)
    return np.asarray(model.relative_noise[distances.argmin(axis=1)])
