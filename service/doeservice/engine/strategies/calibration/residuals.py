"""How far each scenario is from the measurements, in units that make the targets comparable."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.data import series_sample_of
from doeservice.engine.history import History, Scenario, points_of
from doeservice.engine.metamodels.curves.sample import CurveSample
from doeservice.engine.replication.samples import estimation_of
from doeservice.engine.sampling.projection import without_rounding
from doeservice.engine.strategies.calibration.targets import Measurements
from doeservice.engine.strategies.infill.pilot import dimension
from doeservice.engine.study import Study

# Where the standard error of a measurement comes from.
ErrorSource: TypeAlias = Literal["stated", "residuals", "other_targets", "exact"]

# With fewer values, nothing can be said about the correlation of a series' errors.
_MIN_SERIES_LENGTH = 8
# A standard error is estimated for part of the values only from this many more than the factors.
_SPARE_VALUES = 3
# As shares of the spread of the outputs: the tolerance of a measurement that is taken as exact, and
# the least standard error that is estimated, below which the metamodel's rounding errors begin.
EXACT_TOLERANCE = 1e-3
_MIN_STD_ERROR = 1e-6
# A scenario whose runs lack more than this share of the measured values counts as failed.
_MAX_GAP_SHARE = 0.5
# A scenario is wild if it misses a target by this many times the target's size, and by as many
# times what the better scenarios of the pilot do. Its outputs have exploded, or are a penalty.
_WILD_FACTOR = 20.0
# As a share of the spread; below it, squared residuals could overflow.
_MIN_SCALE = 1e-30


class ErrorGroup(NamedTuple):
    """Measurements whose errors are described together: a series, or all short targets alike."""

    columns: Integers
    source: ErrorSource
    is_series: bool = False


@dataclass(frozen=True)
class Residuals:
    """Simulated less measured, for n scenarios and m measurements, in multiples of `scales`.

    A scale is the measurement's standard error: as stated, or as the best scenario suggests.
    """

    study: Study
    measurements: Measurements  # without those that the simulator mostly leaves out
    groups: list[ErrorGroup]
    scenarios: list[Scenario]
    points: Floats  # (n, k)
    values: Floats  # (n, m) averaged over the replications
    scales: Floats  # (m,)
    counts: Integers  # (n,) of independent observations
    # (q, m), such that their Gram matrix is the covariance of one run of a scenario that fits well.
    noise: Floats
    has_gaps: Booleans  # (n,) whether some of its values had to be estimated
    wild: list[Scenario]  # those that miss by so much that they would spoil a metamodel

    @classmethod
    def of(cls, study: Study, history: History, measurements: Measurements) -> Self | None:
        """None while too few scenarios have results to fit a metamodel."""
        scenarios, runs, known = _simulated(study, history, measurements)
        if not scenarios:
            return None
        is_given = np.array([~np.isnan(each).all(axis=0) for each in runs])
        columns = np.flatnonzero(is_given.mean(axis=0) >= _MAX_GAP_SHARE)
        if not len(columns):
            return None
        rows = np.flatnonzero(is_given[:, columns].mean(axis=1) >= 1 - _MAX_GAP_SHARE)
        measurements = measurements.subset(columns)
        by_scenario = [runs[row][:, columns] - measurements.values for row in rows]
        is_wild = _is_wild(by_scenario, measurements, pilot_size=2 * dimension(study.space) + 2)
        wild, rows = [scenarios[row] for row in rows[is_wild]], rows[~is_wild]
        if not len(rows):
            return None
        differences = np.vstack(list(compress(by_scenario, ~is_wild)))
        spreads = _spreads(differences, measurements)
        sample = CurveSample.of(
            study.space,
            points_of([scenarios[row] for row in rows], len(study.space)),
            differences / spreads,
            rows=np.repeat(np.arange(len(rows)), [len(runs[row]) for row in rows]),
        )
        if sample is None or not sample.is_kept.all():
            return None

        groups, kept = _groups(study, measurements), rows[sample.firsts]
        relative = _scales(sample.means * sample.unit, spreads, measurements, groups, study)
        values, scales = sample.means * (sample.unit / relative), spreads * relative
        closest = _closest(np.square(values).sum(axis=1), dimension(study.space))
        noise = _noise(sample, closest, known[np.ix_(kept, columns)] / (spreads * sample.unit))
        return cls(
            study=study,
            measurements=measurements,
            groups=groups,
            scenarios=[scenarios[row] for row in kept],
            points=sample.points,
            values=values,
            scales=scales,
            counts=sample.counts,
            noise=noise * (sample.unit / relative),
            has_gaps=np.asarray(sample.is_gap.any(axis=1)),
            wild=wild,
        )

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def is_random(self) -> bool:
        has_std_errors = any(each.std_error for each in self.measurements.responses)
        return self.study.replication is not None or has_std_errors

    @cached_property
    def misfits(self) -> Floats:
        """The sums of squares, shape (n,)."""
        return np.asarray(np.square(self.values).sum(axis=1))

    @cached_property
    def closest(self) -> Integers:
        """The rows of the scenarios that fit best, the best first."""
        return _closest(self.misfits, dimension(self.study.space))

    @cached_property
    def is_inside(self) -> Booleans:
        """Whether each scenario is within the bounds and constraints; observations need not be."""
        points = without_rounding(self.study.region, self.points)
        return self.study.space.contains(points) & self.study.region.contains(points)


def _simulated(
    study: Study, history: History, measurements: Measurements
) -> tuple[list[Scenario], list[Floats], Floats]:
    """The n scenarios with results, each one's observations (r, m), and standard errors (n, m).

    The standard errors are those that the simulator reports for a single run, and otherwise 0.
    """
    columns = [measurements.columns(target) for target in range(len(measurements.responses))]
    scenarios, runs = [each for each in history if each.has_result], []
    known = np.zeros((len(scenarios), len(measurements)))
    for row, scenario in enumerate(scenarios):
        table = np.full((len(scenario.runs), len(measurements)), np.nan)
        for response, own in zip(measurements.responses, columns, strict=True):
            if response.is_series:
                values = series_sample_of(scenario, response).values[:, measurements.positions[own]]
            else:
                estimation = estimation_of(study, scenario, response)
                mean, std_error = estimation.moments.mean, estimation.moments.std_error
                values = _with_moments(estimation.values, mean, std_error)[:, None]
                if len(values) == 1 and np.isfinite(std_error):
                    known[row, own] = std_error
            table[: len(values), own] = values
        runs.append(table[: max(int((~np.isnan(table)).any(axis=1).sum()), 1)])
    return scenarios, runs, known


def _with_moments(values: Floats, mean: float, std_error: float) -> Floats:
    """Observations (r,) with this mean and standard error, so that a quantile counts as a mean."""
    if len(values) < 2 or not np.isfinite(std_error) or not np.ptp(values):
        return np.full(len(values), mean if np.isfinite(mean) else np.nan)
    deviations = (values - values.mean()) / np.ptp(values)
    return np.asarray(mean + deviations / deviations.std(ddof=1) * np.sqrt(len(values)) * std_error)


def _is_wild(differences: list[Floats], measurements: Measurements, pilot_size: int) -> Booleans:
    """Which of n scenarios are wild, given the differences (r, m) of each from the measurements."""
    starts = np.flatnonzero(np.diff(measurements.owners, prepend=-1))
    largest = np.array([np.nan_to_num(np.abs(each)).max(axis=0) for each in differences])
    misses = np.maximum.reduceat(largest, starts, axis=1)
    sizes = np.fmax(np.abs(measurements.values), measurements.std_errors)
    ordinary = np.quantile(misses[:pilot_size], 0.3, axis=0, method="lower")
    ordinary = np.maximum(ordinary, np.maximum.reduceat(sizes, starts))
    return np.asarray(((misses / _WILD_FACTOR > ordinary) & (ordinary > 0)).any(axis=1))


def _spreads(differences: Floats, measurements: Measurements) -> Floats:
    """How much each target's outputs differ between runs, shape (m,); the same within a target."""
    spreads = np.empty(len(measurements))
    is_known = ~np.isnan(differences)
    means = np.nansum(differences, axis=0) / is_known.sum(axis=0).clip(min=1)
    deviations = np.abs(differences - means)
    for target in np.unique(measurements.owners):
        own = measurements.columns(target)
        # The largest, since most runs end up near the best one.
        sizes = (
            np.nan_to_num(deviations[:, own]).mean(axis=1).max(),
            np.abs(measurements.values[own]).max(),
        )
        spreads[own] = next((size for size in sizes if size > 1e-12 * sizes[-1]), 1.0)
    return spreads


def _groups(study: Study, measurements: Measurements) -> list[ErrorGroup]:
    factor_count, is_stated = dimension(study.space), ~np.isnan(measurements.std_errors)
    groups, is_short = [], np.ones(len(measurements), dtype=bool)
    for target in np.unique(measurements.owners):
        own = measurements.columns(target)
        has_own_error = is_stated[own[0]] or len(own) >= factor_count + _SPARE_VALUES
        if has_own_error and len(own) >= _MIN_SERIES_LENGTH:
            groups.append(ErrorGroup(own, "stated" if is_stated[own[0]] else "residuals", True))
            is_short[own] = False
    if len(stated := np.flatnonzero(is_short & is_stated)):
        groups.append(ErrorGroup(stated, "stated"))
    if len(rest := np.flatnonzero(is_short & ~is_stated)):
        if len(rest) >= factor_count + (_SPARE_VALUES if groups else 1):
            groups.append(ErrorGroup(rest, "residuals"))
        else:
            groups.append(ErrorGroup(rest, "other_targets" if groups else "exact"))
    return groups


def _scales(
    values: Floats,
    spreads: Floats,
    measurements: Measurements,
    groups: list[ErrorGroup],
    study: Study,
) -> Floats:
    """The standard errors (m,), for residuals (n, m); both in multiples of the spreads (m,).

    Those that are not stated are estimated by maximum likelihood, together with the choice of the
    best scenario (Box and Draper 1965). Short targets have either equal errors, as measurements of
    one kind do, or errors in proportion to their spreads, whichever is likelier.
    """
    stated = measurements.std_errors / spreads
    by_scenario = np.tile(np.nan_to_num(stated, nan=EXACT_TOLERANCE), (len(values), 1))
    for columns, source, _ in groups:
        if source != "residuals":
            continue
        shapes = [np.ones(len(columns))]
        if len(columns) >= dimension(study.space) + _SPARE_VALUES:
            shapes.append(spreads[columns].max() / spreads[columns])
        fitted = [_fitted_scales(values[:, columns], shape) for shape in shapes]
        by_scenario[:, columns] = min(fitted, key=lambda each: np.log(each).sum(axis=1).min())
    is_judged = np.ones(len(spreads), dtype=bool)
    if groups[-1].source == "other_targets":
        is_judged[groups[-1].columns] = False
    deviances = (np.square(values / by_scenario) + 2 * np.log(by_scenario))[:, is_judged]
    scales: Floats = by_scenario[deviances.sum(axis=1).argmin()]
    scales[~is_judged] = np.sqrt(np.square(scales[is_judged]).mean())
    return np.maximum(scales, _MIN_SCALE)


def _fitted_scales(values: Floats, shape: Floats) -> Floats:
    """For each scenario, the multiple (n, c) of a shape (c,) that suits its residuals (n, c)."""
    sizes = np.sqrt(np.square(values / shape).mean(axis=1))
    return np.outer(np.maximum(sizes, _MIN_STD_ERROR), shape)


def _closest(misfits: Floats, factor_count: int) -> Integers:
    return np.argsort(misfits, kind="stable")[: max(factor_count + 1, len(misfits) // 3)]


def _noise(sample: CurveSample, closest: Integers, known: Floats) -> Floats:
    """`Residuals.noise` from the replications, or else from reported standard errors (n, m)."""
    degrees_of_freedom = (sample.counts[closest] - 1).sum()
    if sample.deviations is not None and degrees_of_freedom:
        deviations = sample.deviations[np.isin(sample.rows, closest)]
        return np.asarray(deviations / np.sqrt(degrees_of_freedom))
    sizes = np.sqrt(np.square(known[closest]).mean(axis=0))
    return np.asarray((np.flatnonzero(sizes)[:, None] == np.arange(len(sizes))) * sizes)
