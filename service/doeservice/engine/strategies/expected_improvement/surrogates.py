"""The Kriging models of a search, and the ranking of its scenarios that follows from them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, Integers, PlainData
from doeservice.engine.data import collect
from doeservice.engine.history import History, Scenario
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.strategies.optimization.base import OptimizationMethod
from doeservice.engine.strategies.optimization.results import (
    SAFETY_MARGIN,
    OptimizationResults,
    ScaledResponse,
)
from doeservice.engine.study import Study

# The number of scenarios in a model. The time of a step grows with the cube of it.
MAX_MODELLED = 450
_BEST_SCENARIOS = 10


class Surrogates:
    """The n scenarios with results, their Kriging models, and the incumbent (the best so far).

    `starts` holds the parameters of earlier fits by response, from which the new fits start.
    """

    def __init__(
        self,
        study: Study,
        history: History,
        options: OptimizationMethod,
        starts: Mapping[str, PlainData],
    ) -> None:
        self.options, self._study, self._starts = options, study, starts
        self.results = OptimizationResults(study, history, options)
        self.inputs = to_inputs(study.space, self.results.points)  # (n, k)

    @cached_property
    def models(self) -> dict[str, Surrogate]:
        """By name, for the responses that matter. One that is constant so far has none."""
        study, scenarios = self._study, self._modelled()
        responses = {each.name: each for each in self.options.guiding_responses(study)}
        fits = {}
        for name, response in responses.items():
            data = collect(study, scenarios, response)
            is_random = study.replication is not None or data.has_known_variances
            fits[name] = Surrogate.fit(study.space, data, self._starts.get(name), is_random)
        return {name: model for name, model in fits.items() if model}

    @property
    def objective(self) -> Surrogate | None:
        return self.models.get(self.results.loss.data.response)

    @cached_property
    def ranking_values(self) -> list[Floats]:
        """The values (n,) by which scenarios are ranked: the loss, then each side condition's.

        Under noise the loss is the prediction plus its standard error, so that a scenario cannot
        win by a chance result or an uncertain prediction. A side condition must then hold for both
        the estimate and the prediction.
        """
        loss, conditions = self.results.loss, self.results.conditions
        if not self.results.is_noisy:
            return [scaled.values for scaled in (loss, *conditions)]
        losses = self._smoothed(loss) + self._std_errors(loss)
        return [losses, *self._noisy_conditions(SAFETY_MARGIN if self._has_margin else 0.0)]

    def margin(self, response: str) -> float:
        """How far to keep from a response's limits, on the working scale of its model."""
        if not self._has_margin:
            return 0.0
        [variance] = self.models[response].variances(self.inputs[self.feasible_rows[:1]])
        return SAFETY_MARGIN * float(np.sqrt(variance))

    @cached_property
    def incumbent(self) -> int | None:
        """The row of the best scenario within the region, or of the nearest to feasible."""
        return self.results.incumbent(fitted=self.ranking_values)

    @property
    def best(self) -> Scenario | None:
        return None if self.incumbent is None else self.results.scenarios[self.incumbent]

    @cached_property
    def feasible_rows(self) -> list[int]:
        """Those within the region that meet the side conditions, the best first."""
        losses, *conditions = self.ranking_values
        is_feasible = self.results.is_feasible(conditions)
        return [int(row) for row in np.argsort(losses, kind="stable") if is_feasible[row]]

    @cached_property
    def _has_margin(self) -> bool:
        """Whether some scenario meets the noisy side conditions with a safety margin.

        If so, the incumbent must too. Without a margin it would lie at their border, and would
        break them half of the time.
        """
        results = self.results
        return results.is_noisy and bool(
            results.is_feasible(self._noisy_conditions(SAFETY_MARGIN)).any()
        )

    def _noisy_conditions(self, safety: float) -> list[Floats]:
        return [
            np.maximum(
                condition.values, self._smoothed(condition) + safety * self._std_errors(condition)
            )
            for condition in self.results.conditions
        ]

    def _modelled(self) -> list[Scenario]:
        results = self.results
        is_feasible = results.is_feasible([condition.values for condition in results.conditions])
        ranking = np.lexsort([results.loss.values, ~is_feasible])
        rows = modelled_rows(self.inputs, ranking, generator(self._study.seed, "modelled"))
        return [results.scenarios[row] for row in rows]

    def _std_errors(self, scaled: ScaledResponse) -> Floats:
        if not (model := self.models.get(scaled.data.response)):
            return np.zeros(len(self.inputs))
        return np.asarray(np.sqrt(model.variances(self.inputs)) * abs(model.scale / scaled.unit))

    def _smoothed(self, scaled: ScaledResponse) -> Floats:
        if not (model := self.models.get(scaled.data.response)):
            return scaled.values
        return model.center / scaled.unit + model.scale / scaled.unit * model.means(self.inputs)


def modelled_rows(inputs: Floats, ranking: Integers, rng: np.random.Generator) -> Integers:
    """Choose the rows of the inputs (n, k) to model when there are too many for a step.

    They are the latest, those near the best scenarios, and random others, in their original order.
    `ranking` lists the rows with the most promising first. Choosing rows by their own results would
    favour those with negative noise, and so bias the model.
    """
    count, third = len(inputs), MAX_MODELLED // 3
    if count <= MAX_MODELLED:
        return np.arange(count)
    # A row keeps its number as others are added, so that the model changes little at each step.
    priorities = rng.random(count)
    distances = cdist(inputs, inputs[ranking[:_BEST_SCENARIOS]]).min(axis=1)
    priorities[np.argsort(distances, kind="stable")[:third]] = -1
    priorities[-third:] = -1
    return np.sort(np.argsort(priorities, kind="stable")[:MAX_MODELLED])
