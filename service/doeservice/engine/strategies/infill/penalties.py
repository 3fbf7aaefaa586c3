"""Penalty values such as 999, which a search treats as the failed runs that they stand for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.replication.penalties import is_code, penalty_values
from doeservice.engine.study.responses import Response

# A value that several runs share is a penalty if it lies this many times the range of the ordinary
# outputs beyond them.
_REPEATED_DISTANCE = 1.0


class ScreenedHistory(NamedTuple):
    """A history in which the runs with a penalty value have failed, and a warning about them."""

    history: History
    warnings: list[str]


def screen_penalties(history: History, response: Response, sign: float) -> ScreenedHistory:
    """Find the penalty values of a response, whose outputs times `sign` are to be minimized.

    An outlier on the good side may be what the search is looking for, and one among a scenario's
    ordinary runs may be a rare cost that belongs in the mean. Those stay, unless they are codes.
    """
    # The other estimates exist to describe extreme outputs, or are no average of this one.
    if response.estimate != "mean" or response.weight:
        return ScreenedHistory(history, [])
    name = response.source
    outputs = {scenario.number: _outputs(scenario, name) for scenario in history}
    pooled = np.array([value for values in outputs.values() for value in values])
    if not len(pooled) or not (suspects := penalty_values(pooled, _REPEATED_DISTANCE)):
        return ScreenedHistory(history, [])
    ordinary = pooled[~np.isin(pooled, suspects)][0]
    codes = set(filter(is_code, suspects))
    poor = codes | {value for value in suspects if sign * value > sign * ordinary}

    penalties = {
        number: found
        for number, values in outputs.items()
        if (found := set(values) & (poor if poor.issuperset(values) else codes))
    }
    if not penalties:
        return ScreenedHistory(history, [])
    written = " or ".join(f"{value:g}" for value in sorted(set().union(*penalties.values())))
    warning = (
        f"The output {name!r} is {written} in {plural(len(penalties), 'scenario')} "
        f"(numbers: {listing(list(penalties))}), far from all other results. The search takes that "
        "for a penalty value, and treats those runs as failed. If they did fail, have the "
        "simulator report an error instead."
    )
    screened = (_with_failures(each, name, penalties.get(each.number, set())) for each in history)
    return ScreenedHistory(history.showing(screened), [warning])


def _output(run: Run, name: str) -> float | None:
    return run.outputs.get(name) if run.status == "completed" and run.outputs else None


def _outputs(scenario: Scenario, name: str) -> list[float]:
    return [value for run in scenario.runs if (value := _output(run, name)) is not None]


def _with_failures(scenario: Scenario, name: str, penalties: set[float]) -> Scenario:
    if not penalties:
        return scenario
    runs = [
        run._replace(status="failed", outputs=None) if _output(run, name) in penalties else run
        for run in scenario.runs
    ]
    return replace(scenario, runs=runs)
