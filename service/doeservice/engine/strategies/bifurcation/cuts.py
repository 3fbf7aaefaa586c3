"""The scenarios of a bifurcation, and how far each has come.

The factors stand in a row. *Cut* j is the scenario with the first j factors at the level that
raises the response and the rest at the other level, together with its mirror image if those are
used. A *group* is the factors between two cuts.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from doeservice.engine.history import History, Scenario
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import point_key
from doeservice.engine.study import Study

# `new`: a scenario of the cut has yet to be asked for.
CutStatus: TypeAlias = Literal["new", "running", "done", "lost"]


class Group(NamedTuple):
    """The factors from place `start` in the row up to, but without, place `end`."""

    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


class Row:
    """The factors in the user's order, but with those of unknown sign last."""

    def __init__(self, study: Study) -> None:
        self.space = study.space
        signs = np.array([factor.sign for factor in study.factors])
        # The factor at each place.
        self.order = np.argsort(signs == "unknown", kind="stable")
        self.signed_count = int((signs != "unknown").sum())
        self.whole = Group(0, len(signs))
        self._places = np.argsort(self.order)
        self._lowers = signs == "-"

    def name(self, place: int) -> str:
        return self.space.names[int(self.order[place])]

    def direction(self, place: int) -> int:
        """1 if switching a factor on takes it from low to high, and -1 if from high to low."""
        return -1 if self._lowers[self.order[place]] else 1

    def point(self, cut: int, mirrored: bool) -> Floats:
        is_on = (self._places < cut) != mirrored
        return np.where(is_on != self._lowers, self.space.high, self.space.low)

    def is_signed(self, group: Group) -> bool:
        """Whether all the signs are known, so that effects cannot cancel within the group."""
        return group.end <= self.signed_count

    def best_cut(self, group: Group) -> int:
        """Where to split: a first part whose size is a power of two takes the fewest scenarios."""
        if group.start < self.signed_count < group.end:
            return self.signed_count
        return group.start + (1 << ((group.size - 1).bit_length() - 1))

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


class Cuts:
    """Finds the scenarios of a cut in the history by their keys, which the saved state keeps."""

    def __init__(self, row: Row, mirror: bool, history: History, state: PlainData) -> None:
        self.row = row
        self.mirror = mirror
        self._history = history
        self._keys: dict[int, list[str]] = {cut: keys for cut, *keys in state.get("cuts", ())}

    def __iter__(self) -> Iterator[int]:
        """The cuts that have been looked at, in order."""
        return iter(sorted(self._keys))

    def to_state(self) -> PlainData:
        return {"version": 1, "cuts": [[cut, *self._keys[cut]] for cut in self]}

    def status(self, cut: int) -> CutStatus:
        scenarios = self.scenarios(cut)
        if any(scenario.is_lost for scenario in scenarios):
            return "lost"
        if len(scenarios) < len(self._keys_of(cut)):
            return "new"
        return "running" if any(scenario.is_open for scenario in scenarios) else "done"

    def scenarios(self, cut: int) -> list[Scenario]:
        """Those that exist, the mirror image last."""
        return [scenario for key in self._keys_of(cut) if (scenario := self._history.find(key))]

    def missing_points(self, cut: int) -> dict[str, Floats]:
        """The scenarios that have yet to be asked for, by their keys."""
        return {
            key: self.row.point(cut, mirrored=side == 1)
            for side, key in enumerate(self._keys_of(cut))
            if self._history.find(key) is None
        }

    def _keys_of(self, cut: int) -> list[str]:
        if cut not in self._keys:
            sides = (False, True) if self.mirror else (False,)
            self._keys[cut] = [point_key(self.row.point(cut, mirrored)) for mirrored in sides]
        return self._keys[cut]
