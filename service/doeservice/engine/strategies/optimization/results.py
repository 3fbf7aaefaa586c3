"""The results that guide a search, as a loss and the excesses over the side conditions.

The sentence in which a search gives its answer.
"""

from dataclasses import dataclass

import numpy as np

from doeservice.engine.core.errors import plural
from doeservice.engine.core.scaling import format_distinct, known_digits, working_unit
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.data import ResponseData, collect
from doeservice.engine.history import History, points_of
from doeservice.engine.strategies.optimization.base import Best, Optimizer
from doeservice.engine.study import Study

# In working units. No result comes near a limit that is farther off.
_FARTHEST_LIMIT = 1e12
# Standard errors by which a noisy side condition is kept clear: one-sided 95%.
SAFETY = 1.645


@dataclass(frozen=True)
class Measure:
    """A response at the n scenarios, signed so that lower is better, in a unit near its size."""

    data: ResponseData
    unit: float  # signed: values × unit are the estimates
    limit: float = 0.0  # of a side condition, which is met where values <= limit

    @property
    def values(self) -> Floats:
        return self.data.estimates / self.unit

    def noise(self, rows: Integers) -> tuple[float, int]:
        """The pooled variance of one observation at these rows, and its degrees of freedom.

        What common seeds add to all scenarios alike moves no slope, and is taken out.
        """
        samples = [self.data.samples[row] / self.unit for row in rows]
        deviations = np.concatenate([sample - sample[0] for sample in samples])
        owners = np.repeat(np.arange(len(rows)), [len(sample) for sample in samples])
        deviations -= (np.bincount(owners, deviations) / np.bincount(owners))[owners]
        freedom = len(deviations) - len(rows)
        streams = [self.data.streams[row] for row in rows]
        is_common = streams[0].all() and all(np.array_equal(streams[0], s) for s in streams)
        if is_common and len(rows) > 1 and len(set(self.data.signs[rows])) == 1:
            table = deviations.reshape(len(rows), -1)
            deviations, freedom = (table - table.mean(axis=0)).ravel(), freedom - len(table[0]) + 1
        return float(deviations @ deviations) / max(freedom, 1), freedom

    def shared_std_error(self, rows: Integers) -> float:
        """Of what common seeds add to all these scenarios alike. No fit averages that out."""
        data = self.data
        seeded = [row for row in rows if len(data.streams[row]) > 1 and data.streams[row].all()]
        if not seeded:
            return 0.0
        seeds = min((data.streams[row] for row in seeded), key=len)
        sharing = [row for row in seeded if np.array_equal(data.streams[row][: len(seeds)], seeds)]
        if len(sharing) < 2:
            return 0.0
        shifts = np.mean([data.samples[row][: len(seeds)] / self.unit for row in sharing], axis=0)
        return float(np.sqrt(shifts.var(ddof=1) / np.median(data.counts[sharing])))


class Results:
    """The n scenarios that have an estimate of every response that matters."""

    def __init__(self, study: Study, history: History, options: Optimizer) -> None:
        responses = options.guiding_responses(study)
        found = [collect(study, history, response) for response in responses]
        usable = set.intersection(*(set(d.scenarios[np.isfinite(d.estimates)]) for d in found))
        self.scenarios = [scenario for scenario in history if scenario.number in usable]
        if any(len(data) > len(usable) for data in found):
            found = [collect(study, self.scenarios, response) for response in responses]
        self.points = points_of(self.scenarios, len(study.space))
        self.loss = Measure(found[0], options.sign * _unit(found[0]))
        self.sides: list[Measure] = []
        for condition, data in zip(options.side_conditions, found[1:], strict=True):
            for sign, bound in ((1, condition.high), (-1, condition.low)):
                if bound is not None:
                    unit = sign * _unit(data)
                    limit = min(max(bound / unit, -_FARTHEST_LIMIT), _FARTHEST_LIMIT)
                    self.sides.append(Measure(data, unit, limit))

        # Observations may lie outside the region. They inform the fits, but cannot be the best.
        self.is_inside = study.space.contains(self.points) & study.region.contains(self.points)
        self.is_noisy = study.replication is not None and any(map(_may_vary, found))
        self._rows = {scenario.number: row for row, scenario in enumerate(self.scenarios)}

    def doubts(self) -> list[str]:
        """Warnings about results that cannot guide a search."""
        values, name = self.loss.values, self.loss.data.response
        if len(values) > 1 and (values == values[0]).all():
            return [f"{name!r} has been the same in every scenario, so it guides no search."]
        return []

    def rows(self, numbers: list[int]) -> Integers:
        """The positions of those of the scenarios that have a result."""
        return np.array([self._rows[n] for n in numbers if n in self._rows], dtype=np.int64)

    def is_feasible(self, sides: list[Floats]) -> Booleans:
        """Which rows are in the region and meet the side conditions, by these values (n,)."""
        is_feasible = self.is_inside.copy()
        for side, values in zip(self.sides, sides, strict=True):
            is_feasible &= values <= side.limit
        return is_feasible

    def leader(
        self, rows: Integers | None = None, fitted: list[Floats] | None = None
    ) -> int | None:
        """The row with the least excess over the side conditions, and then the least loss.

        `fitted` stands in for the values (n,) of the loss and of each side.
        """
        rows = np.arange(len(self.points)) if rows is None else rows
        rows = rows[self.is_inside[rows]]
        if not len(rows):
            return None
        loss, *sides = fitted or [measure.values for measure in (self.loss, *self.sides)]
        excess = np.zeros(len(loss))
        for side, values in zip(self.sides, sides, strict=True):
            excess += np.maximum(values - side.limit, 0) / (np.ptp(side.values) or 1.0)
        rows = rows[excess[rows] == excess[rows].min()]
        # Rounding error, which changes with the factors' units, must not settle a tie.
        least = loss[rows].min()
        return int(rows[np.argmax(loss[rows] <= least + 1e-14 * abs(least))])


def _unit(data: ResponseData) -> float:
    return working_unit(np.concatenate([data.estimates, *data.samples]))


def _may_vary(data: ResponseData) -> bool:
    is_varied = any((sample != sample[0]).any() for sample in data.samples)
    return is_varied or not (data.counts > 1).any()


def finding_of(results: Results, best: Best, *, is_feasible: bool) -> str:
    data, count = results.loss.data, plural(len(results.scenarios), "scenario")
    value, std_error = best.outputs[data.response], best.std_errors[data.response]
    written = format_distinct(value, data.estimates)
    if std_error:
        rounded = float(f"{value:.{known_digits(value, std_error)}g}")
        written = f"{rounded:.15g} (standard error {float(f'{std_error:.2g}'):g})"
    where = f"scenario {best.scenario}, with {data.response!r} at {written}"
    if is_feasible:
        return f"The best of {count} is {where}."
    return f"Of {count}, the nearest to meeting the side conditions is {where}."
