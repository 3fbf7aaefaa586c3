"""The order in which the factors stand, and the groups into which it may be cut.

A *block* is a stretch of the row whose factors, when switched on, all move each response the same
way. Effects cannot cancel within it, and one set of scenarios serves every response.

The scenarios of a bifurcation, and how far each has come.

*Cut* j is the scenario with the first j factors of the row switched on and the rest off, together
with its mirror image if those are used. A group is the factors between two cuts.

Which new scenarios to ask for now, within a budget.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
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

_AS_NUMBER = {"+": 1, "-": -1, "unknown": 0}


class Group(NamedTuple):
    """The factors from place `start` in the row up to, but without, place `end`."""

    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


class Row:
    """The factors block by block. One with an unknown sign is a block of its own, at the end.

    Within a block they keep the user's order, except that those with a guess come last, the
    largest at the very end: the last part of a split is the smaller one.
    """

    def __init__(self, study: Study, guesses: Mapping[str, float]) -> None:
        self.space = study.space
        self._lowers, blocks = _blocks(study)
        if guesses:
            for _, columns in blocks:
                columns.sort(key=lambda column: guesses.get(self.space.names[column], 0.0))
        # The factor at each place.
        self.order = [column for _, columns in blocks for column in columns]
        self.whole = Group(0, len(self.order))
        # The cuts around the blocks, the two ends of the row included.
        self.borders = [0, *accumulate(len(columns) for _, columns in blocks)]
        self._signs = [signs for signs, _ in blocks]
        self._places = np.argsort(self.order)
        # A simulator's sum over k factors gathers rounding errors like a random walk, and its
        # terms may be far larger than the output that is left of them.
        self.relative_rounding = (4 + 2 * sqrt(self.whole.size)) * EPSILON

    @property
    def blocks(self) -> list[Group]:
        return [Group(start, end) for start, end in pairwise(self.borders)]

    def name(self, place: int) -> str:
        return self.space.names[self.order[place]]

    def direction(self, place: int) -> int:
        """1 if switching a factor on takes it from low to high, and -1 if from high to low."""
        return -1 if self._lowers[self.order[place]] else 1

    def point(self, cut: int, mirrored: bool) -> Floats:
        is_on = (self._places < cut) != mirrored
        return np.where(is_on != self._lowers, self.space.high, self.space.low)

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
        """Where to split: between blocks, or else at the roundest place in binary.

        A first part whose size is a power of two takes the fewest scenarios, and a group that has
        been put together from smaller ones comes apart at the cuts that exist already.
        """
        if borders := between(self.borders, group):
            return borders[len(borders) // 2]
        origin = self.borders[self.block_at(group.start)]
        first, last = group.start - origin, group.end - 1 - origin
        zeros = (first ^ last).bit_length() - 1
        return origin + (last >> zeros << zeros)

    def possible_cuts(self, group: Group) -> Iterator[int]:
        """The best cut, then others in case it is lost.

        They lie ever further off, since scenarios that differ little tend to fail together.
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

    def block_at(self, place: int) -> int:
        return bisect_right(self.borders, place) - 1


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

    lowers = np.zeros(len(study.factors), dtype=bool)
    alike: dict[Signs, list[int]] = {}
    for words, columns in declared.items():
        each = [words] * len(names) if isinstance(words, str) else words
        signs = [_AS_NUMBER[word] for word in each]
        direction = next(filter(None, signs), 1)
        lowers[columns] = direction < 0
        alike.setdefault(tuple(direction * sign for sign in signs), []).extend(columns)

    together = [(signs, sorted(columns)) for signs, columns in alike.items() if all(signs)]
    apart = [
        (signs, [column])
        for signs, columns in alike.items()
        if not all(signs)
        for column in columns
    ]
    return lowers, together + apart


# `new`: a scenario of the cut has yet to be asked for.
CutStatus: TypeAlias = Literal["new", "running", "done", "lost"]


class Cuts:
    """Finds the scenarios of a cut in the history by their keys, which the saved state keeps."""

    def __init__(self, row: Row, mirror: bool, history: History, state: PlainData) -> None:
        self.row = row
        self.mirror = mirror
        self._history = history
        # The keys of scenarios whose results give no estimate, such as a ratio of 0 to 0.
        self.void: set[str] = set()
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
        return scenario.is_lost or scenario.key in self.void

    def scenarios(self, cut: int) -> list[Scenario]:
        """Those that exist, the mirror image last."""
        return [scenario for key in self.keys_of(cut) if (scenario := self._history.find(key))]

    def missing_count(self, cut: int) -> int:
        return sum(self._history.find(key) is None for key in self.keys_of(cut))

    def missing_points(self, cut: int) -> dict[str, Floats]:
        """The scenarios that have yet to be asked for, by their keys."""
        return {
            key: self.row.point(cut, mirrored=side == 1)
            for side, key in enumerate(self.keys_of(cut))
            if self._history.find(key) is None
        }

    def keys_of(self, cut: int) -> list[str]:
        """The key of the cut's scenario, and then that of its mirror image."""
        if cut not in self._keys:
            sides = (False, True) if self.mirror else (False,)
            self._keys[cut] = [point_key(self.row.point(cut, mirrored)) for mirrored in sides]
        return self._keys[cut]


# More factor values than this wait for the next step, which bounds its memory.
_VALUES_AT_ONCE = 5_000_000

COMPLETE = Stop("complete", "Every factor is either isolated or in a group that does not matter.")
OUT_OF_BUDGET = Stop(
    "max_scenarios", "The budget has no room for another split. Raise `max_scenarios` to go on."
)


class Split(NamedTuple):
    """A group that is still open, and the cuts that it needs next: none if they are all lost."""

    group: Group
    cuts: list[int]


def affordable_points(
    cuts: Cuts, splits: Iterable[Split], budget: float
) -> tuple[list[Floats], bool]:
    """The points to add, and whether more are wanted than one step may hold.

    The splits come most urgent first, and each keeps enough of the budget to isolate one factor
    before the next gets any. Otherwise a tight budget would be spread thin, and find nothing.
    """
    scenarios_per_cut = 2 if cuts.mirror else 1
    points: dict[str, Floats] = {}
    for group, wanted in splits:
        for cut in wanted:
            if len(points) * cuts.row.whole.size >= _VALUES_AT_ONCE:
                return list(points.values()), True
            missing = cuts.missing_points(cut)
            if missing and len(points) + len(missing.keys() - points.keys()) > budget:
                return list(points.values()), False
            points |= missing
        if wanted and cuts.row.is_signed(group):
            budget -= scenarios_per_cut * max(ceil(log2(group.size)) - 1, 0)
    return list(points.values()), False
