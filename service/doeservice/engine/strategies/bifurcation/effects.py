"""The effects of groups, and the rule that says which of them matter."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.history import History, Scenario
from doeservice.engine.replication.samples import sample_of
from doeservice.engine.strategies.bifurcation.groups import Cuts, Group
from doeservice.engine.study import Study

# With no threshold given, a factor is important above this share of the total effect.
DEFAULT_SHARE = 0.001


class Effects:
    """What the finished cuts show. Arrays have shape (responses,), in multiples of `units`."""

    def __init__(
        self, cuts: Cuts, done: list[int], study: Study, thresholds: Sequence[float | None]
    ) -> None:
        # Shape (cuts, 1 or 2, responses): each cut's scenario, and its mirror image.
        outputs = np.array(
            [[_means(study, scenario) for scenario in cuts.scenarios(cut)] for cut in done]
        )
        self.units = np.array([working_unit(values) for values in outputs.T])
        outputs /= self.units
        # Two-factor interactions are the same in a scenario and its mirror image, so they cancel.
        heights = (outputs[:, 0] - outputs[:, 1]) / 2 if cuts.mirror else outputs[:, 0]
        self._heights: dict[int, Floats] = dict(zip(done, heights, strict=True))

        # The smallest groups that have been measured. Together they are the whole row.
        self.leaves = [Group(start, end) for start, end in pairwise(done)]
        self.total: Floats = np.abs(np.diff(heights, axis=0)).sum(axis=0)
        largest = np.abs(outputs).max(axis=(0, 1))
        self.rounding: Floats = cuts.row.relative_rounding * largest + 1e-12 * self.total
        with np.errstate(over="ignore"):
            given = np.array(thresholds, dtype=float) / self.units
        self.thresholds: Floats = np.where(np.isnan(given), DEFAULT_SHARE * self.total, given)

    def of(self, group: Group) -> Floats:
        """The change in the responses when the group is switched on; 0 if within rounding."""
        change = self._heights[group.end] - self._heights[group.start]
        return np.where(np.abs(change) > self.rounding, change, 0.0)

    def matter(self, group: Group) -> Booleans:
        """For which responses the effect is above the threshold, with either sign."""
        return np.abs(self.of(group)) > self.thresholds + self.rounding

    def share(self, group: Group) -> float:
        """The group's largest share of a total effect, which compares across responses."""
        matters = self.matter(group)
        return float((np.abs(self.of(group))[matters] / self.total[matters]).max(initial=0.0))

    def in_output_units(self, values: Floats) -> Floats:
        """Infinite where a difference of two finite outputs is past the largest float."""
        with np.errstate(over="ignore"):
            outputs: Floats = values * self.units
        return outputs


def without_estimates(study: Study, history: History) -> set[str]:
    """The keys of the finished scenarios at which a ratio has no value, or an output lacks."""
    count = len(study.output_names)
    partial = {
        scenario.key
        for scenario in history
        if any(run.outputs and len(run.outputs) < count for run in scenario.runs)
    }
    return {
        scenario.key
        for response in study.responses
        for scenario in history
        if response.denominator is not None or scenario.key in partial
        if not scenario.is_open and not len(sample_of(study, scenario, response).values)
    }


def _means(study: Study, scenario: Scenario) -> list[float]:
    return [_mean(sample_of(study, scenario, response).values) for response in study.responses]


def _mean(sample: Floats) -> float:
    if len(sample) == 1:
        return float(sample[0])
    unit = working_unit(sample)
    return unit * float(np.mean(sample / unit))
