"""The Kriging models that guide a step, one for each response."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doeservice.engine.data import collect
from doeservice.engine.history import History, Scenario
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.randomness import generator
from doeservice.engine.replication.samples import estimation_of
from doeservice.engine.responses import Response
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.strategies.sequential_kriging.resampling import resampled_shifts
from doeservice.engine.study import Study

# With more responses than this, they take turns, which bounds the time and memory of a step.
MOST_GUIDES = 10
# Likewise, past this many scenarios a random part of them guides the step.
MOST_SCENARIOS = 2_000


@dataclass(frozen=True)
class Guide:
    """A response's model, and the n scenarios that it was fitted to."""

    study: Study
    response: Response
    scenarios: list[Scenario]
    model: Surrogate

    @property
    def response_variance(self) -> float:
        """Over the scenarios, on the model's working scale; never less than the noise."""
        return float(max(self.model.values.var(), self.model.noise.mean()))

    @cached_property
    def resampled_values(self) -> Floats:
        """The model's values in each of B bootstrap samples, shape (B, n)."""
        estimations = [estimation_of(self.study, each, self.response) for each in self.scenarios]
        rng = generator(self.study.seed, "bootstrap design", len(self.scenarios))
        return self.model.values + resampled_shifts(estimations, self.model.scale, rng)


def fit_guides(study: Study, history: History, starts: Mapping[str, PlainData]) -> list[Guide]:
    """One for each response that has enough results, and varies. `starts` are earlier fits."""
    scenarios = list(history)
    by_number = {scenario.number: scenario for scenario in scenarios}
    if len(scenarios) > MOST_SCENARIOS:
        rng = generator(study.seed, "guiding scenarios", len(scenarios))
        rows = np.sort(rng.permutation(len(scenarios))[:MOST_SCENARIOS])
        scenarios = [scenarios[row] for row in rows]

    guides, count = [], len(study.responses)
    first = len(history) * MOST_GUIDES % count if count > MOST_GUIDES else 0
    for response in study.responses[first:] + study.responses[:first]:
        data = collect(study, scenarios, response)
        start, is_random = starts.get(response.name), study.replication is not None
        if model := Surrogate.fit(study.space, data, start, is_random):
            fitted = [by_number[number] for number in model.data.scenarios.tolist()]
            guides.append(Guide(study, response, fitted, model))
        if len(guides) == MOST_GUIDES:
            break
    return guides
