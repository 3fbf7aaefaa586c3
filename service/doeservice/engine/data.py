"""One response's estimates over the scenarios: what metamodels are fitted to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from doeservice.engine.core.schema import Floats, Integers, PlainData, finite_or_none
from doeservice.engine.history import Scenario, points_of
from doeservice.engine.replication.estimators import moments
from doeservice.engine.replication.samples import estimation_of
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response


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
    # (n,) -1 in the antithetic block of Schruben and Margolin, else 1. Paired observations are
    # meant to correlate with the sign of the product.
    signs: Integers
    run_count: int  # more than the observations if there are antithetic pairs
    # By scenario number, the places among its completed runs of those that lack an output.
    gaps: Mapping[int, list[int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def counts(self) -> Integers:
        """The number of independent observations of each scenario, shape (n,)."""
        return np.array([len(sample) for sample in self.samples], dtype=np.int64)

    def to_plain(self) -> PlainData:
        gaps = {str(number): places for number, places in self.gaps.items()}
        return {
            "response": self.response,
            "scenarios": self.scenarios.tolist(),
            "factor_count": self.points.shape[1],
            "points": self.points.tolist(),
            "estimates": self.estimates.tolist(),
            "variances": [finite_or_none(variance) for variance in self.variances],
            "samples": [sample.tolist() for sample in self.samples],
            "streams": [streams.tolist() for streams in self.streams],
            "signs": self.signs.tolist(),
            "run_count": self.run_count,
            **({"gaps": gaps} if gaps else {}),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        shape = len(plain["scenarios"]), plain["factor_count"]
        return cls(
            response=plain["response"],
            scenarios=np.array(plain["scenarios"], dtype=np.int64),
            points=np.array(plain["points"], dtype=float).reshape(shape),
            estimates=np.array(plain["estimates"], dtype=float),
            variances=np.array(plain["variances"], dtype=float),
            samples=tuple(np.array(sample, dtype=float) for sample in plain["samples"]),
            streams=tuple(np.array(streams, dtype=np.int64) for streams in plain["streams"]),
            signs=np.array(plain["signs"], dtype=np.int64),
            run_count=int(plain["run_count"]),
            gaps={
                int(number): [int(place) for place in places]
                for number, places in dict(plain.get("gaps", {})).items()
            },
        )


def collect(study: Study, scenarios: Iterable[Scenario], response: Response) -> ResponseData:
    """The data of those scenarios that have a result. No value is made up for the others."""
    kept, found, gaps = [], [], {}
    for scenario in scenarios:
        if len((estimation := estimation_of(study, scenario, response)).values):
            kept.append(scenario)
            found.append(estimation)
            has_unused_runs = len(estimation.source.runs) < len(scenario.runs)
            if has_unused_runs and (places := _gaps(scenario, response)):
                gaps[scenario.number] = places
    summaries = [moments(each.values) for each in found]
    return ResponseData(
        response=response.name,
        scenarios=np.array([scenario.number for scenario in kept], dtype=np.int64),
        points=points_of(kept, len(study.space)),
        estimates=np.array([summary.mean for summary in summaries], dtype=float),
        variances=np.array([summary.variance_of_mean for summary in summaries], dtype=float),
        samples=tuple(each.values for each in found),
        streams=tuple(each.source.streams for each in found),
        signs=np.array([each.source.sign for each in found], dtype=np.int64),
        run_count=sum(len(each.source.runs) for each in found),
        gaps=gaps,
    )


def _gaps(scenario: Scenario, response: Response) -> list[int]:
    outputs = response.output_names
    completed = (run for run in scenario.runs if run.status == "completed")
    return [place for place, run in enumerate(completed) if run.lacks(outputs)]
