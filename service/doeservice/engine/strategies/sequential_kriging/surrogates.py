"""The Kriging model of each response, and bootstrap samples of the data that it was fitted to.

The resampling of replications follows Van Beers (2005, §5.4, step 5).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, Integers, PlainData
from doeservice.engine.data import collect
from doeservice.engine.history import History, Scenario
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.replication.samples import Estimation, estimation_of
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response

# Van Beers (2005, ch. 5, Table 3) finds no gain from more.
RESAMPLES = 50
# One observation in a million would be drawn more often than this.
_MAX_REPEATS = 8

# With more responses than this, they take turns, which bounds the time and memory of a step.
MAX_SURROGATES = 10
# Likewise, past this many scenarios a random part of them guides the step.
MAX_SCENARIOS = 2_000


@dataclass(frozen=True)
class ResponseSurrogate:
    """A response's model, and the n scenarios that it was fitted to."""

    study: Study
    response: Response
    scenarios: list[Scenario]
    model: Surrogate

    @property
    def response_variance(self) -> float:
        """Over the scenarios, on the untransformed working scale; never less than the noise."""
        model = self.model.untransformed
        return float(max(model.values.var(), model.noise.mean()))

    @cached_property
    def resampled_values(self) -> Floats:
        """The model's values in each of B bootstrap samples, shape (B, n)."""
        estimations = [estimation_of(self.study, each, self.response) for each in self.scenarios]
        rng = generator(self.study.seed, "bootstrap design", len(self.scenarios))
        return self.model.values + resampled_shifts(estimations, self.model.scale, rng)


def fit_surrogates(
    study: Study, history: History, starts: Mapping[str, PlainData], may_transform: bool = False
) -> list[ResponseSurrogate]:
    """Fit each response that varies and has enough results, starting from earlier `starts`."""
    scenarios = list(history)
    by_number = {scenario.number: scenario for scenario in scenarios}
    if len(scenarios) > MAX_SCENARIOS:
        rng = generator(study.seed, "guiding scenarios", len(scenarios))
        rows = np.sort(rng.permutation(len(scenarios))[:MAX_SCENARIOS])
        scenarios = [scenarios[row] for row in rows]

    surrogates, count = [], len(study.responses)
    first = len(history) * MAX_SURROGATES % count if count > MAX_SURROGATES else 0
    for response in study.responses[first:] + study.responses[:first]:
        data = collect(study, scenarios, response)
        start, is_random = starts.get(response.name), study.replication is not None
        bounds = response.bounds if may_transform else None
        if model := Surrogate.fit(study.space, data, start, is_random, bounds):
            fitted = [by_number[number] for number in model.data.scenarios.tolist()]
            surrogates.append(ResponseSurrogate(study, response, fitted, model))
        if len(surrogates) == MAX_SURROGATES:
            break
    return surrogates


def resampled_shifts(
    estimations: Sequence[Estimation],
    unit: float,
    rng: np.random.Generator,
    resamples: int = RESAMPLES,
) -> Floats:
    """How far each of n estimates moves, in this unit, in each resample; shape (resamples, n).

    Each seed is drawn at the times of a Poisson process, and a scenario with m observations takes
    the first m draws of its own seeds. That is sampling with replacement, and it keeps
    observations with a common seed together even if scenarios have different numbers of them.
    """
    seeds = _seed_numbers(estimations)
    seed_count = max(int(numbers.max()) for numbers in seeds) + 1
    shifts = np.empty((resamples, len(estimations)))
    for resample in range(resamples):
        times = rng.standard_exponential((seed_count, _MAX_REPEATS)).cumsum(axis=1)
        for column, (estimation, own) in enumerate(zip(estimations, seeds, strict=True)):
            earliest = np.argpartition(times[own], len(own) - 1, axis=None)[: len(own)]
            shifts[resample, column] = _shift(estimation, earliest // _MAX_REPEATS, unit)
    return shifts


def _seed_numbers(estimations: Sequence[Estimation]) -> list[Integers]:
    """The observations' seeds, numbered from 0. An unknown seed equals no other."""
    streams = np.concatenate([each.source.streams for each in estimations])
    streams = np.where(streams == 0, -1 - np.arange(len(streams)), streams)
    numbers = np.unique(streams, return_inverse=True)[1].astype(np.int64)
    return np.split(numbers, np.cumsum([len(each.values) for each in estimations])[:-1])


def _shift(estimation: Estimation, drawn: Integers, unit: float) -> float:
    """The estimate from the drawn observations, minus that from all."""
    if (ratio := estimation.ratio) is None:
        values = estimation.values / unit
        return float(values[drawn].mean() - values.mean())
    # Renewal cycles are drawn whole, with both their sum and their length (eq. 13-14).
    length = ratio.denominators[drawn].sum()
    return float(ratio.residuals[drawn].sum() / length * (ratio.unit / unit)) if length else 0.0
