"""How much one response's model would gain from simulating each candidate."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.strategies.infill.pending import Outlook
from doeservice.engine.strategies.sequential_kriging.surrogates import Guide

CriterionName: TypeAlias = Literal["auto", "jackknife", "bootstrap", "variance"]

# The share of the weight that is spread evenly, whatever the errors seen so far.
_EVEN_SHARE = 0.1
_FEW_PER_FACTOR = 10


class Sites(NamedTuple):
    """The inputs that a choice is about."""

    candidates: Floats  # (c, k)
    targets: Floats  # (t, k) where predictions should be good
    importances: Floats  # (t,) of the targets, above 0


class Criterion(ABC):
    """Scores for the candidates, as shares of the response's variance so that they add up."""

    needs_targets: ClassVar[bool] = False

    def __init__(self, guide: Guide, sites: Sites, unanswered: Floats) -> None:
        self._guide, self._sites = guide, sites
        self._outlook = Outlook(guide.model, sites.candidates, sites.targets, unanswered)

    @staticmethod
    def needs_distance(guide: Guide) -> bool:
        """Whether only the middles of gaps should be candidates."""
        return False

    def scores(self) -> Floats:
        """Shape (c,); the larger, the better."""
        return self._gains() / self._guide.response_variance

    def take(self, candidate: int) -> None:
        """Allow for the result that this candidate is going to give."""
        self._outlook.take(candidate)

    @abstractmethod
    def _gains(self) -> Floats:
        """The scores as variances on the model's working scale."""


class KrigingVariance(Criterion):
    """The variance of the prediction error: the baseline of Van Beers' thesis, section 4.5."""

    def _gains(self) -> Floats:
        return self._outlook.variances


class WeightedVarianceReduction(Criterion):
    """The fall in the average Kriging variance, weighted to where the model has been wrong."""

    needs_targets = True

    def __init__(self, guide: Guide, sites: Sites, unanswered: Floats) -> None:
        super().__init__(guide, sites, unanswered)
        weights = _error_weights(guide.model, sites.targets) * sites.importances
        self._weights = weights / weights.sum()

    @staticmethod
    def needs_distance(guide: Guide) -> bool:
        # A few noisy results say too little about the model for its finer preferences to count.
        size, factor_count = guide.model.inputs.shape
        return bool(guide.model.noise.any() and size < _FEW_PER_FACTOR * factor_count)

    def _gains(self) -> Floats:
        outlook = self._outlook
        explained = self._weights @ np.square(outlook.covariances)
        return np.asarray(explained / (outlook.variances + outlook.noise))


class ResamplingVariance(Criterion):
    """How much a candidate's prediction varies when the data are resampled."""

    def __init__(self, guide: Guide, sites: Sites, unanswered: Floats) -> None:
        super().__init__(guide, sites, unanswered)
        self._variances = self.prediction_variances(guide, sites.candidates)

    @staticmethod
    @abstractmethod
    def prediction_variances(guide: Guide, candidates: Floats) -> Floats:
        """At candidates (c, k); shape (c,)."""

    def _gains(self) -> Floats:
        # Runs that are under way will leave only this share of the Kriging variance.
        return self._variances * (self._outlook.variances / self._outlook.variances_now)


class JackknifeVariance(ResamplingVariance):
    """Over deletions of one scenario, with the parameters held (thesis, ch. 4, eq. 10-12)."""

    @staticmethod
    def prediction_variances(guide: Guide, candidates: Floats) -> Floats:
        # Deleting a scenario changes a prediction by its weight times its leave-one-out error.
        model = guide.model
        changes = model.weights(candidates) * model.leave_one_out().errors
        return jackknife_variances(changes[:, deletable(guide)])


class BootstrapVariance(ResamplingVariance):
    """Over resampled replications, with the parameters held (thesis, ch. 5, eq. 13-17)."""

    @staticmethod
    def needs_distance(guide: Guide) -> bool:
        # This variance is largest right at the noisiest scenario.
        return True

    @staticmethod
    def prediction_variances(guide: Guide, candidates: Floats) -> Floats:
        predictions = guide.model.weights(candidates) @ guide.resampled_values.T
        return np.asarray(predictions.var(axis=1, ddof=1))


CRITERIA: dict[CriterionName, type[Criterion]] = {
    "auto": WeightedVarianceReduction,
    "jackknife": JackknifeVariance,
    "bootstrap": BootstrapVariance,
    "variance": KrigingVariance,
}


def deletable(guide: Guide) -> Booleans:
    """Which of the n scenarios the jackknife deletes: no vertex, as that means extrapolating."""
    numeric = guide.model.inputs[:, ~guide.study.space.is_categorical]
    is_no_vertex = (np.abs(numeric) < 0.5 - 1e-12).any(axis=1)
    return np.asarray(is_no_vertex | (is_no_vertex.sum() < 2))


def jackknife_variances(predictions: Floats) -> Floats:
    """Equation 11, from c predictions after each of d deletions (c, d), up to a shift; (c,)."""
    return np.asarray((predictions.shape[1] - 1) * predictions.var(axis=1))


def _error_weights(model: Surrogate, inputs: Floats) -> Floats:
    """How far the Kriging variance understates the error at each of m inputs; (m,), mean 1.

    The error is judged by Σᵢ λᵢ² eᵢ²: the leave-one-out errors e of the scenarios on which the
    prediction rests, with their Kriging weights λ.
    """
    squared_errors = np.square(model.weights(inputs)) @ np.square(model.leave_one_out().errors)
    ratios = squared_errors / model.variances(inputs) + 1e-30
    return np.asarray((1 - _EVEN_SHARE) * ratios / ratios.mean() + _EVEN_SHARE)
