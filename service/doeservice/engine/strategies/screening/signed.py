"""Sequential bifurcation as the search, where stated signs make it the cheaper way."""

from collections.abc import Sequence
from math import log2

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.history import History
from doeservice.engine.method import Step
from doeservice.engine.strategies.bifurcation.deterministic import replay, without_estimates
from doeservice.engine.strategies.bifurcation.groups import Cuts, FactorSequence
from doeservice.engine.strategies.screening.effects import AverageEffects
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Factor

# With fewer factors, a whole orthogonal design takes no more runs.
_MIN_FACTORS = 16


def suits_bifurcation(study: Study) -> bool:
    """Under noise, randomized runs are cheaper, since every run tells about every factor."""
    count = len(study.factors)
    is_noisy = study.replication or any(response.std_error for response in study.responses)
    if is_noisy or count < _MIN_FACTORS or study.space.is_unordered.any():
        return False
    # An effect on a series may have one sign early and the other late.
    if study.series_responses:
        return False
    # Each factor without a sign takes a run, and each pattern of signs a search of its own.
    unsigned = sum(not _is_signed(study, factor) for factor in study.factors)
    return unsigned <= log2(count) and len(_ordering(study).blocks) <= log2(count) + 1


class SignedSearch:
    """Where the bifurcation stands. It has no mirror scenarios, since the check replaces them."""

    def __init__(
        self, study: Study, history: History, state: PlainData, thresholds: Sequence[float | None]
    ) -> None:
        self._sequence = _ordering(study)
        self._cuts = Cuts(self._sequence, False, history, state)
        self._cuts.without_estimate = without_estimates(study, history)
        self._search = replay(self._cuts, study, thresholds)

    @property
    def keys(self) -> list[str]:
        return [key for cut in self._cuts for key in self._cuts.keys_of(cut)]

    def next_step(self, budget: float) -> Step:
        return self._search.next_step(budget)

    @property
    def has_wrong_sign(self) -> bool:
        found = self._search.effects
        return found is not None and any(
            (found.is_important(group) & (found.of(group) * self._sequence.signs(group) < 0)).any()
            for group in found.leaves
        )

    def effects(self, response: int, unit: float) -> AverageEffects:
        """In multiples of `unit`."""
        found, sequence = self._search.effects, self._sequence
        count = len(sequence.order)
        if found is None:
            return AverageEffects.unknown(count)
        estimates, std_errors, group_effects = np.zeros((3, count))
        for group in found.leaves:
            columns = sequence.order[group.start : group.end]
            change = found.of(group)[response] * (found.units[response] / unit)
            if group.size == 1:
                estimates[columns] = sequence.direction(group.start) * change
            elif sequence.is_signed(group):
                group_effects[columns] = abs(change)
            else:
                std_errors[columns] = np.inf
        return AverageEffects(estimates, std_errors, group_effects=group_effects)

    def unresolved_effect(self, response: int, unit: float) -> float:
        """The sum of the effects of the groups that have not been split into single factors."""
        found = self._search.effects
        if found is None:
            return np.inf
        changes: Floats = np.array([found.of(g)[response] for g in found.leaves if g.size > 1])
        return float(np.abs(changes).sum() * (found.units[response] / unit))


def _is_signed(study: Study, factor: Factor) -> bool:
    return all(factor.stated_sign(response.name) for response in study.responses)


def _ordering(study: Study) -> FactorSequence:
    """A sign that is only the default counts as unknown."""
    factors = [
        factor if _is_signed(study, factor) else factor.model_copy(update={"sign": "unknown"})
        for factor in study.factors
    ]
    return FactorSequence(study.model_copy(update={"factors": factors}), {})
