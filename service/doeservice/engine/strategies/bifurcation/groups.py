"""The sequence of the factors, its groups, and the scenarios that measure them.

The factors are put in a fixed sequence. *Cut* j is the scenario in which the first j factors are
switched on and the others are off, together with its mirror image if those are used. A *group*
consists of the factors between two cuts, and its effect is the difference between their outputs.

A *block* is a stretch of the sequence whose factors all move each response in the same direction
when they are switched on. Effects cannot cancel within a block, so one set of scenarios serves
every response.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from math import ceil, log2, sqrt
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Booleans, Floats, PlainData
from doeservice.engine.history import History, Scenario
from doeservice.engine.method import Stop
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

# For each response: 1 if it rises, -1 if it falls, 0 if that is not known.
Signs: TypeAlias = tuple[int, ...]

_SIGN_VALUES = {"+": 1, "-": -1, "unknown": 0}

# `new`: a scenario of the cut has yet to be asked for.
CutStatus: TypeAlias = Literal["new", "running", "done", "lost"]

# The number of factor values in the points of one step, which bounds its memory.
_MAX_VALUES_PER_STEP = 5_000_000

COMPLETE = Stop("complete", "Every factor is either isolated or in a group that does not matter.")
OUT_OF_BUDGET = Stop(
    "max_scenarios", "The budget has no room for another split. Raise `max_scenarios` to go on."
)


class Group(NamedTuple):
    """The factors from position `start` in the sequence up to, but excluding, `end`."""

    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


class FactorSequence:
    """The factors, ordered block by block.

    A factor with an unknown sign forms a block of its own, at the end. Within a block the factors
    keep the user's order, except that those with a guess come last, in increasing order of the
    guess. The reason is that the last part of a split is the smaller one.
    """

    def __init__(self, study: Study, guesses: Mapping[str, float]) -> None:
        self.space = study.space
        self._is_on_at_low, blocks = _blocks(study)
        if guesses:
            for _, columns in blocks:
                columns.sort(key=lambda column: guesses.get(self.space.names[column], 0.0))
        # The column of the factor at each position.
        self.order = [column for _, columns in blocks for column in columns]
        self.whole = Group(0, len(self.order))
        # The cuts around the blocks, including the two ends of the sequence.
        self.borders = [0, *accumulate(len(columns) for _, columns in blocks)]
        self._signs = [signs for signs, _ in blocks]
        self._positions = np.argsort(self.order)
        # A simulator's sum over k factors gathers rounding errors like a random walk, and its
        # terms may be far larger than the output that is left of them.
        self.relative_rounding = (4 + 2 * sqrt(self.whole.size)) * EPSILON

    @property
    def blocks(self) -> list[Group]:
        return [Group(start, end) for start, end in pairwise(self.borders)]

    def keep_responses(self, positions: Sequence[int]) -> None:
        """Forget the signs of the other responses. The order and the blocks stay the same."""
        self._signs = [tuple(signs[at] for at in positions) for signs in self._signs]

    def name(self, position: int) -> str:
        return self.space.names[self.order[position]]

    def direction(self, position: int) -> int:
        """1 if switching a factor on takes it from low to high, and -1 if from high to low."""
        return -1 if self._is_on_at_low[self.order[position]] else 1

    def point(self, cut: int, mirrored: bool) -> Floats:
        is_on = (self._positions < cut) != mirrored
        return np.where(is_on != self._is_on_at_low, self.space.high, self.space.low)

    def signs(self, group: Group) -> Signs:
        """How switching the group on moves each response; 0 also where its factors disagree."""
        first, after = self.block_at(group.start), bisect_left(self.borders, group.end)
        if after - first == 1:
            return self._signs[first]
        by_response = zip(*self._signs[first:after], strict=True)
        return tuple(signs[0] if len(set(signs)) == 1 else 0 for signs in by_response)

    def is_signed(self, group: Group) -> bool:
        """Whether effects cannot cancel within the group, for any response."""
        return all(self.signs(group))

    def best_cut(self, group: Group) -> int:
        """Where to split: between blocks, or else at the multiple of the highest power of two.

        A first part whose size is a power of two takes the fewest scenarios. This rule also splits
        a group that was joined from smaller ones at the cuts that exist already.
        """
        if borders := between(self.borders, group):
            return borders[len(borders) // 2]
        origin = self.borders[self.block_at(group.start)]
        first, last = group.start - origin, group.end - 1 - origin
        zeros = (first ^ last).bit_length() - 1
        return origin + (last >> zeros << zeros)

    def possible_cuts(self, group: Group) -> Iterator[int]:
        """The best cut, followed by alternatives in case it is lost.

        The alternatives lie ever farther from it, since similar scenarios tend to fail together.
        """
        best = self.best_cut(group)
        yield best
        for power in range(group.size.bit_length()):
            yield max(best - 2**power, group.start + 1)
            yield min(best + 2**power, group.end - 1)

    def describe(self, group: Group) -> str:
        first, last = self.name(group.start), self.name(group.end - 1)
        if group.size == 1:
            return f"factor {first!r}"
        return f"the {group.size:,} factors from {first!r} to {last!r}"

    def block_at(self, position: int) -> int:
        return bisect_right(self.borders, position) - 1


class Cuts:
    """The scenarios of each cut, and their status.

    They are found in the history by their keys, which the saved state keeps.
    """

    def __init__(
        self, sequence: FactorSequence, mirror: bool, history: History, state: PlainData
    ) -> None:
        self.sequence = sequence
        self.mirror = mirror
        self._history = history
        # The keys of scenarios whose results give no estimate, such as a ratio of 0 to 0.
        self.without_estimate: set[str] = set()
        self._keys: dict[int, list[str]] = {cut: keys for cut, *keys in state.get("cuts", ())}

    def __iter__(self) -> Iterator[int]:
        """The cuts that have been looked at, in order."""
        return iter(sorted(self._keys))

    def to_state(self) -> PlainData:
        return {"version": 1, "cuts": [[cut, *self._keys[cut]] for cut in self]}

    def status(self, cut: int) -> CutStatus:
        scenarios = self.scenarios(cut)
        if any(map(self.is_lost, scenarios)):
            return "lost"
        if len(scenarios) < len(self.keys_of(cut)):
            return "new"
        return "running" if any(scenario.is_open for scenario in scenarios) else "done"

    def is_lost(self, scenario: Scenario) -> bool:
        return scenario.is_lost or scenario.key in self.without_estimate

    def scenarios(self, cut: int) -> list[Scenario]:
        """The cut's scenarios that exist, with the mirror image last."""
        return [scenario for key in self.keys_of(cut) if (scenario := self._history.find(key))]

    def missing_count(self, cut: int) -> int:
        return sum(self._history.find(key) is None for key in self.keys_of(cut))

    def missing_points(self, cut: int) -> dict[str, Floats]:
        """The scenarios that have yet to be asked for, by their keys."""
        return {
            key: self.sequence.point(cut, mirrored=side == 1)
            for side, key in enumerate(self.keys_of(cut))
            if self._history.find(key) is None
        }

    def keys_of(self, cut: int) -> list[str]:
        """The key of the cut's scenario, and then that of its mirror image."""
        if cut not in self._keys:
            sides = (False, True) if self.mirror else (False,)
            self._keys[cut] = [point_key(self.sequence.point(cut, mirrored)) for mirrored in sides]
        return self._keys[cut]


class GroupSplit(NamedTuple):
    """An open group and the cuts that it needs next. There are none if all are lost."""

    group: Group
    cuts: list[int]


def affordable_points(
    cuts: Cuts, splits: Iterable[GroupSplit], budget: float
) -> tuple[list[Floats], bool]:
    """The points to add within the budget, and whether more are wanted than fit in one step.

    The splits come in order of urgency. Each reserves enough of the budget to isolate one factor
    before the next gets any. Otherwise a tight budget would be spread thinly and find nothing.
    """
    scenarios_per_cut = 2 if cuts.mirror else 1
    points: dict[str, Floats] = {}
    for group, wanted in splits:
        for cut in wanted:
            if len(points) * cuts.sequence.whole.size >= _MAX_VALUES_PER_STEP:
                return list(points.values()), True
            missing = cuts.missing_points(cut)
            if missing and len(points) + len(missing.keys() - points.keys()) > budget:
                return list(points.values()), False
            points |= missing
        if wanted and cuts.sequence.is_signed(group):
            budget -= scenarios_per_cut * max(ceil(log2(group.size)) - 1, 0)
    return list(points.values()), False


def between(cuts: list[int], group: Group) -> list[int]:
    """Those of the sorted cuts that would split the group."""
    return cuts[bisect_right(cuts, group.start) : bisect_left(cuts, group.end)]


def _blocks(study: Study) -> tuple[Booleans, list[tuple[Signs, list[int]]]]:
    """Which factors are on at `low`, shape (k,), and each block's signs and factors.

    A factor is on at the level that raises the first response for which its sign is known.
    """
    names = [response.name for response in study.responses]
    declared: dict[str | tuple[str, ...], list[int]] = {}
    for column, factor in enumerate(study.factors):
        sign = factor.sign
        key = sign if isinstance(sign, str) else tuple(map(factor.sign_for, names))
        declared.setdefault(key, []).append(column)

    is_on_at_low = np.zeros(len(study.factors), dtype=bool)
    alike: dict[Signs, list[int]] = {}
    for words, columns in declared.items():
        each = [words] * len(names) if isinstance(words, str) else words
        signs = [_SIGN_VALUES[word] for word in each]
        direction = next(filter(None, signs), 1)
        is_on_at_low[columns] = direction < 0
        alike.setdefault(tuple(direction * sign for sign in signs), []).extend(columns)

    together = [(signs, sorted(columns)) for signs, columns in alike.items() if all(signs)]
    apart = [
        (signs, [column])
        for signs, columns in alike.items()
        if not all(signs)
        for column in columns
    ]
    return is_on_at_low, together + apart
