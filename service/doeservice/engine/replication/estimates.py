"""Each response's estimate at each scenario, with its confidence interval and the doubts.

Von Neumann's test of whether successive observations are independent (Kleijnen 1997, eq. 30).
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Report, finite_or_none
from doeservice.engine.history import Scenario
from doeservice.engine.replication.estimators import SPARE_OBSERVATIONS, moments
from doeservice.engine.replication.intervals import (
    IntervalKind,
    bootstrap_interval,
    interval,
    interval_kinds_for,
)
from doeservice.engine.replication.samples import Estimation, estimation_of
from doeservice.engine.replication.variance_reduction import (
    VarianceReduction,
    common_seeds_gain,
    variance_reduction,
)
from doeservice.engine.study import Study
from doeservice.engine.study.responses import Response

MIN_OBSERVATIONS = 10
# Of neighbours that both differ from the commonest value, as many must be expected by chance.
_MIN_NEIGHBOURS = 5


class VonNeumannTest(Report):
    """Whether observations depend on their predecessors. It has little power below 100."""

    statistic: float = Field(description="About 2 if independent, and less if neighbours agree.")
    p_value: float = Field(description="Two-sided.")
    rank_statistic: float = Field(description="The same on ranks, which suits skewed outputs.")
    rank_p_value: float = Field(description="Two-sided.")


def von_neumann(values: Floats) -> VonNeumannTest | None:
    """For values (m,) in order. None if they are too few, or nearly all equal."""
    if len(values) < MIN_OBSERVATIONS:
        return None
    _, levels, ties = np.unique(values, return_inverse=True, return_counts=True)
    if (len(values) - ties.max()) ** 2 < _MIN_NEIGHBOURS * len(values):
        return None
    statistic, p_value = _test(values / working_unit(values))
    rank_statistic, rank_p_value = _test((ties.cumsum() - (ties - 1) / 2)[levels])
    return VonNeumannTest(
        statistic=statistic,
        p_value=p_value,
        rank_statistic=rank_statistic,
        rank_p_value=rank_p_value,
    )


def _test(values: Floats) -> tuple[float, float]:
    """The variance is the exact one over all orders of these values, so it allows for ties.

    For normal values it averages the chapter's 4(m - 2)/(m² - 1).
    """
    count, steps = len(values), values[1:] - values[:-1]
    squares = (values - values.sum() / count) ** 2
    total = float(squares.sum())
    statistic = float(steps @ steps) / total
    kurtosis = count * float(squares @ squares) / total**2
    variance = 2 * (2 * count - 3 - kurtosis) / (count * (count - 1))
    return statistic, erfc(abs(statistic - 2) / sqrt(2 * variance))


# The chance of a false warning about dependence, for all the estimates together.
_FALSE_ALARMS = 0.01


class Estimate(Report):
    """What the completed runs of a scenario say about one response."""

    count: int = Field(description="Independent observations. An antithetic pair is one.")
    runs: int = Field(description="The runs that they are made of.")
    mean: float | None = Field(description="The estimate: a mean, proportion, quantile or ratio.")
    variance: float | None = Field(description="Of one observation: `count` × `std_error`².")
    std_error: float | None = Field(description="Of the estimate.")
    ci_low: float | None
    ci_high: float | None
    interval: IntervalKind = Field(description="How the interval was made.")
    von_neumann: VonNeumannTest | None = Field(
        description="Null with fewer than 10 observations, or if nearly all are equal."
    )
    variance_reduction: VarianceReduction | None = Field(description="Null if none was used.")


@dataclass(frozen=True)
class Estimates:
    """Of some scenarios."""

    # By response, in the order of the scenarios.
    by_response: dict[str, list[Estimate]]
    common_seeds_gains: dict[str, float | None]
    warnings: list[str]


def estimates(
    study: Study,
    scenarios: Sequence[Scenario],
    confidence: float = 0.95,
    kind: IntervalKind | None = None,
    *,
    simultaneous: bool = False,
) -> Estimates:
    """With `simultaneous`, a scenario's intervals hold together, by Bonferroni's inequality."""
    alpha = (1 - confidence) / (len(study.responses) if simultaneous else 1)
    result = Estimates({}, {}, _check_kind(study, kind))
    doubts: dict[str, dict[int, None]] = defaultdict(dict)
    estimate_count = len(scenarios) * len(study.responses)
    for response in study.responses:
        kinds = interval_kinds_for(response)
        chosen = kind if kind is not None and kind in kinds else kinds[0]
        found = [estimation_of(study, scenario, response) for scenario in scenarios]
        result.by_response[response.name] = column = []
        for scenario, each in zip(scenarios, found, strict=True):
            column.append(_estimate(study, scenario, each, chosen, alpha))
            for doubt in _doubts(scenario, each, column[-1], estimate_count):
                doubts[doubt][scenario.number] = None
        result.common_seeds_gains[response.name] = common_seeds_gain(found)
    for doubt, numbers in doubts.items():
        result.warnings.append(f"{doubt} Scenarios: {listing(sorted(numbers))}.")
    return result


def _check_kind(study: Study, kind: IntervalKind | None) -> list[str]:
    """Refuse an interval that suits no response, and warn of those that it does not suit."""
    unsuited = [each for each in study.responses if kind and kind not in interval_kinds_for(each)]
    if not unsuited:
        return []
    names = listing(response.name for response in unsuited)
    if len(unsuited) == len(study.responses):
        raise InputError(
            f"The {kind} interval does not suit {names}; set `interval` to one of "
            f"{listing(interval_kinds_for(unsuited[0]))}, or leave it out."
        )
    return [f"The {kind} interval does not suit {names}, so the default is given there."]


def _estimate(
    study: Study, scenario: Scenario, found: Estimation, kind: IntervalKind, alpha: float
) -> Estimate:
    if kind == "bootstrap":
        rng = generator(study.seed, "bootstrap interval", scenario.number)
        low, high = bootstrap_interval(found, alpha, rng)
    else:
        low, high = interval(found, kind, alpha)
    mean, variance, std_error, _ = moments(found.values)
    return Estimate(
        count=len(found.source.sizes),
        runs=len(found.source.runs),
        mean=finite_or_none(mean),
        variance=finite_or_none(variance),
        std_error=finite_or_none(std_error),
        ci_low=finite_or_none(low),
        ci_high=finite_or_none(high),
        interval=kind,
        von_neumann=von_neumann(found.values),
        variance_reduction=variance_reduction(found),
    )


def _doubts(
    scenario: Scenario, found: Estimation, estimate: Estimate, estimate_count: int
) -> Iterator[str]:
    response = found.response
    if missing := _missing_outputs(scenario, found):
        yield f"Runs that lack {listing(missing)} do not count for {response.name!r}."
    if reason := _why_null(response, estimate):
        yield reason
    if found.source.broken:
        yield (
            "Half of an antithetic pair has failed or been excluded. The other half counts only "
            "if the scenario has no whole pair."
        )
    if response.controls and estimate.count > 1 and found.regression is None:
        yield (
            f"The controls of {response.name!r} were not used. They need "
            f"{len(response.controls) + SPARE_OBSERVATIONS} observations, and must vary in more "
            "than one."
        )
    if estimate.std_error == 0 and estimate.ci_low == estimate.ci_high is not None:
        yield (
            "Observations that all agree give an interval of no width. If the output is random, "
            "its other values have not shown yet."
        )
    test = estimate.von_neumann
    if test is not None and test.rank_p_value < _FALSE_ALARMS / estimate_count:
        yield (
            f"Successive observations of {response.name!r} depend on each other, by the Von "
            "Neumann test on ranks, so its interval cannot be trusted. Check that each run starts "
            "afresh from its seed, or make batches or cycles longer."
        )


def _missing_outputs(scenario: Scenario, found: Estimation) -> list[str]:
    if len(found.source.runs) == len(scenario.runs):
        return []
    needed = found.response.output_names
    return [name for name in needed if any(run.lacks([name]) for run in scenario.runs)]


def _why_null(response: Response, estimate: Estimate) -> str | None:
    if estimate.count == 0:
        return "A scenario without a completed run, or a whole antithetic pair, has no mean."
    if estimate.mean is None and response.estimate == "ratio":
        return f"The denominator of {response.name!r} is 0 in every run, or too small to divide by."
    if estimate.count == 1:
        return "A variance and an interval need two or more replications."
    if estimate.variance is None:
        return "Some outputs are too large for their variance to be computed."
    if estimate.ci_low is None or estimate.ci_high is None:
        return (
            f"The observations of {response.name!r} are too few for both ends of a "
            f"{estimate.interval} interval at this confidence. Add replications."
        )
    return None
