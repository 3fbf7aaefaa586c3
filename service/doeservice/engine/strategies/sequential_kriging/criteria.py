"""The infill criteria: how much one response's model would gain from each candidate."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.strategies.infill.pending import PendingPosterior
from doeservice.engine.strategies.sequential_kriging.surrogates import ResponseSurrogate

CriterionName: TypeAlias = Literal["auto", "jackknife", "bootstrap", "variance"]

# The share of the weight that is spread evenly, whatever the errors seen so far.
_EVEN_SHARE = 0.1
_FEW_PER_FACTOR = 10


class CriterionInputs(NamedTuple):
    """The inputs at which a criterion is evaluated."""

    candidates: Floats  # (c, k)
    targets: Floats  # (t, k) where predictions should be good
    importances: Floats  # (t,) of the targets, above 0


class InfillCriterion(ABC):
    """Scores for the candidates, as shares of the response's variance so that they add up."""

    needs_targets: ClassVar[bool] = False

    def __init__(
        self, surrogate: ResponseSurrogate, criterion_inputs: CriterionInputs, unanswered: Floats
    ) -> None:
        self._surrogate, self._criterion_inputs = surrogate, criterion_inputs
        self._posterior = PendingPosterior(
            surrogate.model, criterion_inputs.candidates, criterion_inputs.targets, unanswered
        )

    @staticmethod
    def needs_distance(surrogate: ResponseSurrogate) -> bool:
        """Whether only the middles of gaps should be candidates."""
        return False

    def scores(self) -> Floats:
        """Shape (c,); the larger, the better."""
        return self._gains() / self._surrogate.response_variance

    def take(self, candidate: int) -> None:
        """Allow for the result that this candidate is going to give."""
        self._posterior.take(candidate)

    @abstractmethod
    def _gains(self) -> Floats:
        """The scores as variances on the untransformed working scale."""


class KrigingVariance(InfillCriterion):
    """The variance of the prediction error, the baseline in Van Beers (2005, §4.5)."""

    def _gains(self) -> Floats:
        return self._posterior.variances


class WeightedVarianceReduction(InfillCriterion):
    """The fall in the average Kriging variance, weighted to where the model has been wrong."""

    needs_targets = True

    def __init__(
        self, surrogate: ResponseSurrogate, criterion_inputs: CriterionInputs, unanswered: Floats
    ) -> None:
        super().__init__(surrogate, criterion_inputs, unanswered)
        model, targets = surrogate.model, criterion_inputs.targets
        weights = _error_weights(model, targets) * criterion_inputs.importances
        # Errors count on the response's own scale, whichever scale it is modelled on.
        self._weights = weights / weights.sum() * np.square(model.slopes(targets))

    @staticmethod
    def needs_distance(surrogate: ResponseSurrogate) -> bool:
        # A few noisy results say too little about the model for its finer preferences to count.
        size, factor_count = surrogate.model.inputs.shape
        return bool(surrogate.model.noise.any() and size < _FEW_PER_FACTOR * factor_count)

    def _gains(self) -> Floats:
        posterior = self._posterior
        explained = self._weights @ np.square(posterior.covariances)
        return np.asarray(explained / (posterior.variances + posterior.noise))


class ResamplingVariance(InfillCriterion):
    """How much a candidate's prediction varies when the data are resampled."""

    def __init__(
        self, surrogate: ResponseSurrogate, criterion_inputs: CriterionInputs, unanswered: Floats
    ) -> None:
        super().__init__(surrogate, criterion_inputs, unanswered)
        self._variances = self.prediction_variances(surrogate, criterion_inputs.candidates)

    @staticmethod
    @abstractmethod
    def prediction_variances(surrogate: ResponseSurrogate, candidates: Floats) -> Floats:
        """At candidates (c, k); shape (c,)."""

    def _gains(self) -> Floats:
        # The pending runs will leave only this share of the Kriging variance.
        return self._variances * (self._posterior.variances / self._posterior.variances_now)


class JackknifeVariance(ResamplingVariance):
    """The variance over deleted scenarios, with fixed parameters (Van Beers 2005, ch. 4)."""

    @staticmethod
    def prediction_variances(surrogate: ResponseSurrogate, candidates: Floats) -> Floats:
        # Deleting a scenario changes a prediction by its weight times its leave-one-out error.
        model = surrogate.model
        changes = model.weights(candidates) * model.leave_one_out().errors
        return jackknife_variances(changes[:, deletable(surrogate)])


class BootstrapVariance(ResamplingVariance):
    """The variance over resampled runs, with fixed parameters (Van Beers 2005, ch. 5)."""

    @staticmethod
    def needs_distance(surrogate: ResponseSurrogate) -> bool:
        # This variance is largest right at the noisiest scenario.
        return True

    @staticmethod
    def prediction_variances(surrogate: ResponseSurrogate, candidates: Floats) -> Floats:
        predictions = surrogate.model.weights(candidates) @ surrogate.resampled_values.T
        return np.asarray(predictions.var(axis=1, ddof=1))


CRITERIA: dict[CriterionName, type[InfillCriterion]] = {
    "auto": WeightedVarianceReduction,
    "jackknife": JackknifeVariance,
    "bootstrap": BootstrapVariance,
    "variance": KrigingVariance,
}


def deletable(surrogate: ResponseSurrogate) -> Booleans:
    """Which of the n scenarios the jackknife deletes: no vertex, as that means extrapolating."""
    numeric = surrogate.model.inputs[:, ~surrogate.study.space.is_categorical]
    is_no_vertex = (np.abs(numeric) < 0.5 - 1e-12).any(axis=1)
    return np.asarray(is_no_vertex | (is_no_vertex.sum() < 2))


def jackknife_variances(predictions: Floats) -> Floats:
    """The jackknife variances (c,) from c predictions after each of d deletions, shape (c, d).

    This is equation 11 of Van Beers (2005, ch. 4). A common shift of the predictions has no effect.
    """
    return np.asarray((predictions.shape[1] - 1) * predictions.var(axis=1))


def _error_weights(model: Surrogate, inputs: Floats) -> Floats:
    """How far the Kriging variance understates the error at each of m inputs; (m,), mean 1.

    The error is judged by Σᵢ λᵢ² eᵢ²: the leave-one-out errors e of the scenarios on which the
    prediction rests, with their Kriging weights λ.
    """
    squared_errors = np.square(model.weights(inputs)) @ np.square(model.leave_one_out().errors)
    ratios = squared_errors / model.variances(inputs) + 1e-30
    return np.asarray((1 - _EVEN_SHARE) * ratios / ratios.mean() + _EVEN_SHARE)
