"""The choice of new scenarios by the hypervolume that they are expected to add to the front."""

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.surrogate import to_inputs
from doeservice.engine.strategies.expected_improvement.acquisition import log_noise_discount
from doeservice.engine.strategies.infill.candidates import ScenarioBatch
from doeservice.engine.strategies.infill.failure_penalty import FailurePenalty
from doeservice.engine.strategies.infill.optimize_acquisition import BatchProposer
from doeservice.engine.strategies.infill.pending import PendingPosterior
from doeservice.engine.strategies.infill.side_conditions import log_chances_of_all, scaled_condition
from doeservice.engine.strategies.pareto.front import Front, predicted
from doeservice.engine.strategies.pareto.hypervolume import BoxDecomposition
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

# In working units, the standard deviation of an objective that has been constant so far.
_CONSTANT_DEVIATION = 1e-9


class HypervolumeAcquisition:
    """The logarithm of a scenario's expected hypervolume improvement.

    Side conditions, failures, noise and the pending scenarios (u, k) are treated as they are by
    expected improvement. What the models predict for a pending scenario joins the front.
    """

    def __init__(
        self, space: Space, front: Front, penalty: FailurePenalty, pending: Floats
    ) -> None:
        self._space, self._front, self._penalty = space, front, penalty
        self._conditions = [
            scaled_condition(each, front.models[each.response], front.margin(each.response))
            for each in front.side_conditions
            if each.response in front.models
        ]
        self._unanswered = to_inputs(space, np.vstack([pending, penalty.failed]))
        self._boxes: BoxDecomposition | None = None
        if len(front.rows) and any(each.response in front.models for each in front.objectives):
            losses = front.losses[front.rows]
            if len(pending):
                believed = to_inputs(space, pending)
                log_chances = log_chances_of_all(self._conditions, believed)
                log_chances += penalty.log_feasibility(pending)
                losses = np.vstack([losses, self._means(believed)[log_chances > np.log(0.5)]])
            self._boxes = BoxDecomposition(losses, front.reference)

    @property
    def is_informed(self) -> bool:
        """Whether there is a model to guide the choice."""
        return self._boxes is not None or bool(self._conditions)

    def __call__(self, points: Floats) -> Floats:
        """At points (m, k); shape (m,), finite."""
        inputs = to_inputs(self._space, points)
        scores = log_chances_of_all(self._conditions, inputs)
        scores += self._penalty.log_discounts(points)
        scores += self._penalty.log_border_discounts(points)
        if self._boxes is None:
            # Until a scenario is feasible, prefer points whose feasibility is likely but uncertain.
            model = self._conditions[0].model
            variances = PendingPosterior(model, inputs, inputs[:0], self._unanswered).variances
            return np.asarray(scores + np.log(variances) / 2)
        objectives = self._front.scaled
        deviations = np.full((len(points), len(objectives)), _CONSTANT_DEVIATION)
        for column, scaled in enumerate(objectives):
            if fit := self._front.models.get(scaled.data.response):
                posterior = PendingPosterior(fit, inputs, inputs[:0], self._unanswered)
                deviations[:, column] = np.sqrt(posterior.variances) * abs(fit.scale / scaled.unit)
                scores += log_noise_discount(posterior.variances, posterior.noise) / len(objectives)
        return scores + self._boxes.log_expected_improvement(self._means(inputs), deviations)

    def _means(self, inputs: Floats) -> Floats:
        """The predicted losses (m, d) at inputs (m, k)."""
        return np.column_stack(
            [
                predicted(model, scaled, inputs)
                if (model := self._front.models.get(scaled.data.response))
                else np.full(len(inputs), scaled.values[0])
                for scaled in self._front.scaled
            ]
        )


class HypervolumeProposer(BatchProposer):
    """Adds the scenarios with the largest expected hypervolume improvement to a batch."""

    def __init__(self, study: Study, front: Front, batch: ScenarioBatch) -> None:
        super().__init__(study, batch, front.results.scenarios, front.is_noisy)
        self._front = front

    def _acquisition(self, pending: Floats) -> HypervolumeAcquisition | None:
        function = HypervolumeAcquisition(self._study.space, self._front, self._penalty, pending)
        return function if function.is_informed else None

    @property
    def _incumbents(self) -> Floats:
        results, rows = self._front.results, self._front.rows.tolist()
        nearest = results.incumbent()
        return results.points[rows or ([] if nearest is None else [nearest])]
