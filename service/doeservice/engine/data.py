"""One response's estimates over the scenarios: what metamodels are fitted to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.history import Scenario, points_of
from doeservice.engine.schema import Floats, Integers, PlainData, finite_or_none
from doeservice.engine.responses import Response
from doeservice.engine.study import Study


@dataclass(frozen=True)
class ResponseData:
    """The n scenarios that have a result for a response. Their points are all different."""

    response: str
    scenarios: Integers  # (n,) their numbers
    points: Floats  # (n, k) in natural units
    estimates: Floats  # (n,) such as the mean over the replications
    variances: Floats  # (n,) of the estimates; NaN where one observation cannot tell
    samples: tuple[Floats, ...]  # each scenario's independent observations
    streams: tuple[Integers, ...]  # their seeds, 0 if unknown; equal seeds pair observations

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def counts(self) -> Integers:
        """The number of independent observations of each scenario, shape (n,)."""
        return np.array([len(sample) for sample in self.samples], dtype=np.int64)

    def to_plain(self) -> PlainData:
        return {
            "response": self.response,
            "scenarios": self.scenarios.tolist(),
            "points": self.points.tolist(),
            "estimates": self.estimates.tolist(),
            "variances": [finite_or_none(variance) for variance in self.variances],
            "samples": [sample.tolist() for sample in self.samples],
            "streams": [streams.tolist() for streams in self.streams],
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        return cls(
            response=plain["response"],
            scenarios=np.array(plain["scenarios"], dtype=np.int64),
            points=np.array(plain["points"], dtype=float),
            estimates=np.array(plain["estimates"], dtype=float),
            variances=np.array(plain["variances"], dtype=float),
            samples=tuple(np.array(sample, dtype=float) for sample in plain["samples"]),
            streams=tuple(np.array(streams, dtype=np.int64) for streams in plain["streams"]),
        )


def collect(study: Study, scenarios: Iterable[Scenario], response: Response) -> ResponseData:
    """The data of those scenarios that have a result. No value is made up for the others."""
    found = [(scenario, scenario.values(response.name)) for scenario in scenarios]
    kept = [scenario for scenario, sample in found if len(sample)]
    samples = tuple(sample for _, sample in found if len(sample))
    with np.errstate(over="ignore", invalid="ignore"):
        estimates = [sample.mean() for sample in samples]
        variances = [_variance_of_mean(sample) for sample in samples]
    return ResponseData(
        response=response.name,
        scenarios=np.array([scenario.number for scenario in kept], dtype=np.int64),
        points=points_of(kept, len(study.space)),
        estimates=np.array(estimates, dtype=float),
        variances=np.array(variances, dtype=float),
        samples=samples,
        streams=tuple(_streams(scenario) for scenario in kept),
    )


def _variance_of_mean(sample: Floats) -> float:
    return float(sample.var(ddof=1)) / len(sample) if len(sample) > 1 else np.nan


def _streams(scenario: Scenario) -> Integers:
    seeds = [run.seed or 0 for run in scenario.runs if run.status == "completed"]
    return np.array(seeds, dtype=np.int64)
