"""A scenario's runs as independent observations of a response.

An observation is one run, or the average of an antithetic pair. For ratios, quantiles and control
variates, the observations are the pseudo-values from `estimators`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import hypot
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.history import Run, Scenario
from doeservice.engine.replication.estimators import (
    ControlVariateFit,
    Moments,
    controlled_values,
    moments,
    quantile_influences,
    ratio_values,
)
from doeservice.engine.study import Study
from doeservice.engine.study.responses import ControlVariate, Response

# The chance that correct standard errors are set aside because the runs seem to contradict them.
_SCATTER_ALPHA = 0.001


@dataclass(frozen=True, slots=True)
class UsableRuns:
    """The r runs that count, as m independent observations."""

    # The halves of a pair are neighbours.
    runs: list[Run]
    sizes: list[int]  # (m,) 2 for a pair, else 1
    # Pairs of which one half has a result and the other will get none.
    incomplete_pairs: int = 0

    @property
    def has_pairs(self) -> bool:
        return len(self.sizes) < len(self.runs)

    @property
    def observation_indices(self) -> Integers:
        """The observation that each run belongs to, shape (r,)."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def streams(self) -> Integers:
        """Each observation's seed, shape (m,); 0 if it is unknown, or an earlier one has it."""
        streams, seen, first = [], set(), 0
        for size in self.sizes:
            seed = self.runs[first].seed or 0
            streams.append(0 if seed in seen else seed)
            seen.add(seed)
            first += size
        return np.array(streams, dtype=np.int64)

    @property
    def sign(self) -> int:
        """-1 if the runs with a seed are all antithetic, as in a Schruben-Margolin block."""
        return -1 if {run.antithetic for run in self.runs if run.seed} == {True} else 1

    def column(self, output: str) -> Floats:
        """One output of the runs, shape (r,)."""
        return np.array([(run.outputs or {})[output] for run in self.runs], dtype=float)

    def averaged(self, values: Floats) -> Floats:
        """From a value for each run (r,) to one for each observation (m,)."""
        if not self.has_pairs:
            return values
        shares = values / np.repeat(self.sizes, self.sizes)
        return np.asarray(np.bincount(self.observation_indices, shares), dtype=float)


class Sample(NamedTuple):
    """m independent observations, in order of replication.

    Their mean is the estimate, and their variance over m is the variance of the estimate.
    """

    values: Floats  # (m,)
    streams: Integers  # (m,) 0 if unknown; equal others pair observations across scenarios


class RatioEstimate(NamedTuple):
    """The estimate is ``unit * numerators.sum() / denominators.sum()``."""

    numerators: Floats  # (m,)
    denominators: Floats  # (m,)
    unit: float
    # By the jackknife, in the response's own unit.
    bias: float

    @property
    def residuals(self) -> Floats:
        ratio = float(self.numerators.sum() / self.denominators.sum())
        return self.numerators - ratio * self.denominators

    @property
    def linearized_std_error(self) -> float:
        """The classic standard error of a ratio (Kleijnen 1997, eq. 29)."""
        return moments(self.residuals).std_error / float(self.denominators.mean()) * self.unit


@dataclass(frozen=True, slots=True)
class Estimation:
    """A sample of m values, and what it was made from: r runs."""

    response: Response
    source: UsableRuns
    # (m,) as in `Sample`. Empty also if a ratio's denominators are all 0, or a float overflows.
    values: Floats
    # (r,) what each run adds to the estimate before pairs and controls, up to origin and unit.
    contributions: Floats
    ratio: RatioEstimate | None = None
    # None unless control variates were applied.
    regression: ControlVariateFit | None = None
    # Of the estimate, from the simulator's own. None without those, or if the runs contradict them.
    known_std_error: float | None = None

    @property
    def moments(self) -> Moments:
        """The estimate and its error, which is the known one if there is one."""
        observed = moments(self.values)
        if (known := self.known_std_error) is None:
            return observed
        return Moments(observed.mean, known * known * len(self.values), known, known * known)

    @property
    def bias(self) -> float:
        return self.ratio.bias if self.ratio else 0.0

    @property
    def is_out_of_bounds(self) -> bool:
        """Whether an output passes `low` or `high`, or the estimate where outputs may do so."""
        response = self.response
        if (response.low is None and response.high is None) or not len(self.values):
            return False
        if response.estimate in ("mean", "quantile") and response.weight is None:
            values = self.source.column(response.source)
        else:
            values = np.array([self.moments.mean])
        low, high = response.bounds
        return bool(((values < low) | (values > high)).any())


def bounds_warning(response: Response, numbers: Sequence[int]) -> list[str]:
    """The warning, if there are any, about the scenarios whose results pass a response's bounds."""
    if not numbers:
        return []
    return [
        f"{response.name!r} lies beyond its `low` or `high` in {plural(len(numbers), 'scenario')} "
        f"(numbers: {listing(numbers)}). These results are kept and used. Correct the bounds or "
        "the runs, or list values that stand for a failed run in `failure_values`."
    ]


def sample_of(study: Study, scenario: Scenario, response: Response) -> Sample:
    """The independent observations of a response at a scenario.

    Parameters
    ----------
    study, scenario, response
        Runs of the scenario that lack an output which the response needs are skipped.

    Returns
    -------
    Sample
        The m values, whose mean is the estimate, and their seeds.
    """
    estimation = estimation_of(study, scenario, response)
    return Sample(estimation.values, estimation.source.streams[: len(estimation.values)])


def estimation_of(study: Study, scenario: Scenario, response: Response) -> Estimation:
    """The values of `sample_of`, with the runs and intermediate results that intervals need."""
    source = usable_runs(scenario.runs, response.output_names)
    outputs = weighted(source, response, outcomes(source, response))
    estimation = Estimation(response, source, source.averaged(outputs), outputs)
    if response.std_error is not None and source.runs:
        return _with_known_std_error(estimation, source.column(response.std_error))
    is_plain = response.estimate in ("mean", "proportion") and not response.controls
    if is_plain or not source.runs:
        return estimation

    with np.errstate(over="ignore", invalid="ignore"):
        if response.denominator is not None:
            estimation = _ratio(
                estimation, weighted(source, response, source.column(response.denominator))
            )
        elif response.probability is not None:
            estimation = _quantile(estimation, response.probability)
        else:
            columns = [
                _centred_control(study, scenario, source, each) for each in response.controls
            ]
            estimation = _controlled(estimation, np.column_stack(columns))
    return (
        estimation
        if np.isfinite(estimation.values).all()
        else replace(estimation, values=np.empty(0))
    )


def usable_runs(runs: Sequence[Run], outputs: Iterable[str]) -> UsableRuns:
    """The observations that have all these outputs. A pair counts once both halves are in.

    Half a pair is so much noisier than a whole one that it would make the mean worse, so the
    halves of incomplete pairs count only if there is nothing else.
    """
    needed = set(outputs)

    def with_results(group: Sequence[Run]) -> list[Run]:
        completed = (run for run in group if run.status == "completed")
        return [
            run
            for run in completed
            if (run.outputs and run.outputs.keys() >= needed)
            or (run.series and not run.lacks(needed))
        ]

    if not any(run.antithetic for run in runs):
        done = with_results(runs)
        return UsableRuns(done, [1] * len(done))

    whole, halves = [], []
    for group in paired(runs):
        done = with_results(group)
        if len(done) == len(group):
            whole.append(done)
        elif done and not any(run.is_open for run in group):
            halves.append(done)
    kept = whole or halves
    return UsableRuns([run for group in kept for run in group], list(map(len, kept)), len(halves))


def paired(runs: Iterable[Run]) -> list[list[Run]]:
    """The runs in order, each alone or with its antithetic partner: same seed, opposite flag."""
    groups: list[list[Run]] = []
    single: dict[tuple[int, bool], list[Run]] = {}
    for run in runs:
        if run.seed and (partner := single.pop((run.seed, not run.antithetic), None)):
            partner.append(run)
            continue
        groups.append([run])
        if run.seed:
            single[run.seed, run.antithetic] = groups[-1]
    return groups


def outcomes(source: UsableRuns, response: Response) -> Floats:
    """The response's output in each run, or whether that is above its threshold; shape (r,)."""
    outputs = source.column(response.source)
    return outputs if response.above is None else (outputs > response.above).astype(float)


def weighted(source: UsableRuns, response: Response, values: Floats) -> Floats:
    """Each run's value (r,) times its likelihood ratio, if any (Kleijnen 1997, eq. 40)."""
    return values if response.weight is None else values * source.column(response.weight)


def _with_known_std_error(plain: Estimation, std_errors: Floats) -> Estimation:
    """Combine the standard errors (r,) of the runs into that of their mean.

    The mean stays unweighted: a run's reported error often rises with its output, and weights
    would then bias the estimate.
    """
    source, count = plain.source, len(plain.values)
    shares = std_errors / np.repeat(source.sizes, source.sizes) / count
    # Runs with the same random numbers have the same error, which does not average out.
    by_stream: dict[object, float] = {}
    for index, (run, share) in enumerate(zip(source.runs, shares.tolist(), strict=True)):
        stream = (run.seed, run.antithetic) if run.seed else index
        by_stream[stream] = by_stream.get(stream, 0.0) + share
    known = hypot(*by_stream.values())
    if count > 1 and _is_understated(known, moments(plain.values).std_error, shares, count):
        return plain
    return replace(plain, known_std_error=known)


def _is_understated(known: float, observed: float, shares: Floats, count: int) -> bool:
    """A chi-square test of the observed standard error against the known one."""
    if known == 0:
        return observed > 0
    # Satterthwaite's approximation: unequal errors leave fewer degrees of freedom.
    variances = (shares / shares.max()) ** 2
    degrees_of_freedom = max(min(variances.sum() ** 2 / (variances @ variances), count) - 1, 1)
    ratio = observed / known
    return bool(
        scipy.special.chdtrc(degrees_of_freedom, degrees_of_freedom * ratio * ratio)
        < _SCATTER_ALPHA
    )


def _ratio(plain: Estimation, denominators: Floats) -> Estimation:
    if not denominators.any():
        return replace(plain, values=np.empty(0))
    upper_unit, lower_unit = working_unit(plain.contributions), working_unit(denominators)
    numerators, denominators = plain.contributions / upper_unit, denominators / lower_unit
    unit = upper_unit / lower_unit if numerators.any() else 1.0
    parts = plain.source.averaged(numerators), plain.source.averaged(denominators)
    values, bias = ratio_values(*parts)
    return replace(
        plain,
        values=values * unit,
        contributions=numerators - values.mean() * denominators,
        ratio=RatioEstimate(*parts, unit, bias * unit),
    )


def _quantile(plain: Estimation, probability: float) -> Estimation:
    unit = working_unit(plain.contributions)
    estimate, influences = quantile_influences(plain.contributions / unit, probability)
    averaged = plain.source.averaged(influences)
    values = (estimate + (averaged - averaged.mean())) * unit
    return replace(plain, values=values, contributions=influences)


def _controlled(plain: Estimation, centred: Floats) -> Estimation:
    unit = working_unit(plain.values)
    if (controlled := controlled_values(plain.values / unit, centred)) is None:
        return plain
    values, (estimate, std_error, degrees_of_freedom) = controlled
    regression = ControlVariateFit(estimate * unit, std_error * unit, degrees_of_freedom)
    return replace(plain, values=values * unit, regression=regression)


def _centred_control(
    study: Study, scenario: Scenario, source: UsableRuns, control: ControlVariate
) -> Floats:
    """How far a control was from its known mean in each observation (m,), in a unit of its own."""
    if control.mean_output is not None:
        means = source.column(control.mean_output)
    elif control.mean_input is not None:
        means = np.array([study.input_value(control.mean_input, scenario.point)], dtype=float)
    else:
        means = np.array([control.mean], dtype=float)
    outputs = source.column(control.output)
    unit = max(working_unit(outputs), working_unit(means))
    centred = source.averaged(outputs / unit - means / unit)
    # Antithetic pairs can cancel a control exactly, and what rounding leaves is no information.
    return centred if np.ptp(centred) > 1e-13 else np.zeros_like(centred)
