"""The results so far, their Kriging models, and which scenario leads.

Which scenarios a step models when there are too many to model them all.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, Integers, PlainData
from doeservice.engine.data import collect
from doeservice.engine.history import History, Scenario
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.strategies.optimization.base import Optimizer
from doeservice.engine.strategies.optimization.results import SAFETY, Measure, Results
from doeservice.engine.study import Study

# It bounds the time of a step, which grows with the cube of this.
MAX_MODELLED = 450
_LEADERS = 10


def modelled_rows(inputs: Floats, ranking: Integers, rng: np.random.Generator) -> Integers:
    """Rows of the inputs (n, k), in order: the latest, those near the leaders, and random ones.

    `ranking` lists rows, the most promising first. Taking rows by their own results would leave
    out the unlucky ones, and so bias the model.
    """
    count, third = len(inputs), MAX_MODELLED // 3
    if count <= MAX_MODELLED:
        return np.arange(count)
    # A row keeps its number as others are added, so that the model changes little at each step.
    priorities = rng.random(count)
    distances = cdist(inputs, inputs[ranking[:_LEADERS]]).min(axis=1)
    priorities[np.argsort(distances, kind="stable")[:third]] = -1
    priorities[-third:] = -1
    return np.sort(np.argsort(priorities, kind="stable")[:MAX_MODELLED])


class Beliefs:
    """What is known from the n scenarios with results. `starts` are earlier fits, by response."""

    def __init__(
        self, study: Study, history: History, options: Optimizer, starts: Mapping[str, PlainData]
    ) -> None:
        self.options, self._study, self._starts = options, study, starts
        self.results = Results(study, history, options)
        self.inputs = to_inputs(study.space, self.results.points)  # (n, k)

    @cached_property
    def models(self) -> dict[str, Surrogate]:
        """By name, for the responses that matter. One that is constant so far has none."""
        study, scenarios = self._study, self._modelled()
        responses = {each.name: each for each in self.options.guiding_responses(study)}
        is_random, fits = study.replication is not None, {}
        for name, response in responses.items():
            data = collect(study, scenarios, response)
            fits[name] = Surrogate.fit(study.space, data, self._starts.get(name), is_random)
        return {name: model for name, model in fits.items() if model}

    @property
    def objective(self) -> Surrogate | None:
        return self.models.get(self.results.loss.data.response)

    @cached_property
    def judged(self) -> list[Floats]:
        """The values (n,) by which scenarios are ranked: the loss, and then each side's.

        Under noise the loss is the prediction plus its standard error, so that neither luck nor
        ignorance wins, and a side condition must hold for the estimate and for the prediction.
        """
        loss, sides = self.results.loss, self.results.sides
        if not self.results.is_noisy:
            return [measure.values for measure in (loss, *sides)]
        losses = self._smoothed(loss) + self._std_errors(loss)
        return [losses, *self._noisy_sides(SAFETY if self._has_margin else 0.0)]

    def margin(self, response: str) -> float:
        """How far to keep from a response's limits, on the working scale of its model."""
        if not self._has_margin:
            return 0.0
        [variance] = self.models[response].variances(self.inputs[self.feasible_rows[:1]])
        return SAFETY * float(np.sqrt(variance))

    @cached_property
    def leader(self) -> int | None:
        """The row of the best scenario within the region, or of the nearest to feasible."""
        return self.results.leader(fitted=self.judged)

    @property
    def best(self) -> Scenario | None:
        return None if self.leader is None else self.results.scenarios[self.leader]

    @cached_property
    def feasible_rows(self) -> list[int]:
        """Those within the region that meet the side conditions, the best first."""
        losses, *sides = self.judged
        is_feasible = self.results.is_feasible(sides)
        return [int(row) for row in np.argsort(losses, kind="stable") if is_feasible[row]]

    @cached_property
    def _has_margin(self) -> bool:
        """Whether some scenario keeps clear of the noisy side conditions' limits.

        Then the best must, as it lies at their border and would break them as often as not.
        """
        results = self.results
        return results.is_noisy and bool(results.is_feasible(self._noisy_sides(SAFETY)).any())

    def _noisy_sides(self, safety: float) -> list[Floats]:
        return [
            np.maximum(side.values, self._smoothed(side) + safety * self._std_errors(side))
            for side in self.results.sides
        ]

    def _modelled(self) -> list[Scenario]:
        results = self.results
        is_feasible = results.is_feasible([side.values for side in results.sides])
        ranking = np.lexsort([results.loss.values, ~is_feasible])
        rows = modelled_rows(self.inputs, ranking, generator(self._study.seed, "modelled"))
        return [results.scenarios[row] for row in rows]

    def _std_errors(self, measure: Measure) -> Floats:
        if not (model := self.models.get(measure.data.response)):
            return np.zeros(len(self.inputs))
        return np.asarray(np.sqrt(model.variances(self.inputs)) * abs(model.scale / measure.unit))

    def _smoothed(self, measure: Measure) -> Floats:
        if not (model := self.models.get(measure.data.response)):
            return measure.values
        return model.center / measure.unit + model.scale / measure.unit * model.means(self.inputs)
