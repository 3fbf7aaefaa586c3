"""The scenarios of a bifurcation, and how far each has come.

*Cut* j is the scenario with the first j factors of the row switched on and the rest off, together
with its mirror image if those are used. A group is the factors between two cuts.
"""

from collections.abc import Iterator
from typing import Literal, TypeAlias

from doeservice.engine.history import History, Scenario
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import point_key
from doeservice.engine.strategies.bifurcation.row import Row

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
