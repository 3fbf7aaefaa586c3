"""The results so far, their Kriging models, and which scenario leads."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from doeservice.engine.history import History
from doeservice.engine.metamodels.kriging.surrogate import Surrogate, to_inputs
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.strategies.optimizing.objective import Optimizer
from doeservice.engine.strategies.optimizing.results import Measure, Results
from doeservice.engine.study import Study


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
        measures = (self.results.loss, *self.results.sides)
        space, is_random = self._study.space, self._study.replication is not None
        fits = {
            name: Surrogate.fit(space, data, self._starts.get(name), is_random)
            for name, data in {each.data.response: each.data for each in measures}.items()
        }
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
        losses = self._smoothed(loss)
        if model := self.objective:
            losses = losses + np.sqrt(model.variances(self.inputs)) * abs(model.scale / loss.unit)
        return [losses, *(np.maximum(side.values, self._smoothed(side)) for side in sides)]

    @cached_property
    def leader(self) -> int | None:
        """The row of the best scenario within the region, or of the nearest to feasible."""
        return self.results.leader(fitted=self.judged)

    @cached_property
    def feasible_rows(self) -> list[int]:
        """Those within the region that meet the side conditions, the best first."""
        losses, *sides = self.judged
        is_feasible = self.results.is_inside.copy()
        for side, values in zip(self.results.sides, sides, strict=True):
            is_feasible &= values <= side.limit
        return [int(row) for row in np.argsort(losses, kind="stable") if is_feasible[row]]

    def _smoothed(self, measure: Measure) -> Floats:
        if not (model := self.models.get(measure.data.response)):
            return measure.values
        return model.center / measure.unit + model.scale / measure.unit * model.means(self.inputs)
