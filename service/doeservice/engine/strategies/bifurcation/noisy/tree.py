"""The whole procedure, replayed from the results at every step.

A factor is called important only by its own test, which always reads the same observations at the
two cuts beside it, so it holds `alpha` however the factor came under suspicion. A factor is missed
only if that test, or the test of a gap around it, errs. A gap is tested on observations that had no
part in choosing it, and these tests share the miss rate 1 - `power` between them.
"""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import groupby
from math import inf
from typing import NamedTuple

from doeservice.engine.strategies.bifurcation.findings import GroupStatus
from doeservice.engine.strategies.bifurcation.groups import Group, Split
from doeservice.engine.strategies.bifurcation.noisy.group_search import FOLLOW_ABOVE, Lead, Scout
from doeservice.engine.strategies.bifurcation.noisy.observations import Evidence
from doeservice.engine.strategies.bifurcation.noisy.pilot import Pilot
from doeservice.engine.strategies.bifurcation.noisy.sequential_test import (
    Outcome,
    Rates,
    Reading,
    SequentialTest,
    Yardstick,
)

# Shares of the miss rate: for the pilot's upper limit, a factor's own test, and the gaps around it.
PILOT_SHARE = 0.05
_FACTOR_SHARE = 0.3
_GAPS_SHARE = 1 - PILOT_SHARE - _FACTOR_SHARE
# The false alarm rate for gaps. Searching one in vain is no error, and only costs runs.
_NEEDLESS_SEARCH = 0.2
# With fewer observations Student's limits are too wide to be worth a share of the error rates.
_MIN_FIRST_LOOK = 4


@dataclass
class Piece:
    """A node of the tree. Responses go by their positions."""

    group: Group
    status: GroupStatus
    effects: Mapping[int, float] = field(default_factory=dict)
    readings: Mapping[int, Reading] = field(default_factory=dict)
    # The responses for which the cap ended its test.
    undecided: Sequence[int] = ()
    parts: Sequence["Piece"] = ()

    def walk(self) -> Iterator["Piece"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Lineage(NamedTuple):
    """What a search takes over from those before it."""

    # Those that no larger group has been cleared of.
    responses: Sequence[int]
    seen: Set[int]
    # 1 in the search of a block, 2 in that of a gap in it, and so on.
    depth: int


class Tree:
    """Growing it leaves the runs that it waits for in `evidence`, and the new cuts in `splits`."""

    def __init__(
        self, evidence: Evidence, pilot: Pilot, rates: Rates, count: int, budget: float
    ) -> None:
        self._evidence = evidence
        self._pilot = pilot
        self._rates = rates
        self._budget = budget
        self._first_look = max(count, _MIN_FIRST_LOOK, evidence.smallest_sample + 1)
        self._splits: list[tuple[float, Split]] = []

        row = evidence.cuts.row
        lineage = _Lineage(range(len(pilot.totals)), pilot.labels, depth=1)
        parts = [piece for block in row.blocks for piece in self._block(block, lineage)]
        totals = {response: total.mean for response, total in enumerate(pilot.totals)}
        self.root = parts[0] if len(parts) == 1 else Piece(row.whole, "split", totals, parts=parts)
        if not self.root.effects:
            self.root.effects = totals

    @property
    def splits(self) -> list[Split]:
        """The borders of the blocks first, and then the largest groups."""
        return [split for _, split in sorted(self._splits, key=lambda entry: -entry[0])]

    def _block(self, block: Group, lineage: _Lineage) -> list[Piece]:
        cuts = self._evidence.cuts
        if missing := [cut for cut in block if cuts.missing_count(cut)]:
            if cuts.missing_count(missing[0]) > self._budget:
                return [Piece(block, "open")]
            self._splits.append((inf, Split(cuts.row.whole, missing)))
        if block.size == 1:
            return [self._factor(Lead(block, "suspect", {}, {}), lineage)]
        scout = self._scout(lineage)
        return self._confirm(scout, scout.search(block, self._pilot.noises), lineage)

    def _scout(self, lineage: _Lineage) -> Scout:
        criticals = {each: self._pilot.yardsticks[each].critical for each in lineage.responses}
        return Scout(self._evidence, criticals, lineage.seen, self._budget)

    def _confirm(self, scout: Scout, leads: list[Lead], lineage: _Lineage) -> list[Piece]:
        """Test what a search has turned up: a suspect at once, the gaps when it is over."""
        self._splits += scout.splits
        if all(lead.kind != "open" for lead in leads):
            # A gap that has tested large must not come back in one piece.
            whole = Group(leads[0].group.start, leads[-1].group.end) if lineage.depth > 1 else None
            leads = [
                lead
                for kind, alike in groupby(leads, key=lambda lead: lead.kind)
                for lead in (scout.join(list(alike), whole) if kind == "quiet" else alike)
            ]
        is_searching = any(lead.kind == "open" for lead in leads)
        pieces = []
        for lead in leads:
            if lead.kind == "blocked":
                pieces.append(Piece(lead.group, "blocked"))
            elif lead.group.size == 1 and (lead.kind == "suspect" or not is_searching):
                pieces.append(self._factor(lead, lineage))
            elif is_searching:
                pieces.append(Piece(lead.group, "open", lead.effects))
            else:
                pieces.append(self._gap(lead, lineage._replace(seen=scout.seen)))
        return pieces

    def _factor(self, lead: Lead, lineage: _Lineage) -> Piece:
        test = SequentialTest(
            {response: self._pilot.yardsticks[response] for response in lineage.responses},
            Rates(self._rates.false_alarm, self._rates.miss * _FACTOR_SHARE),
            self._first_look,
        )
        seen = self._pilot.labels if self._pilot.sets_yardsticks else frozenset()
        outcome = test.run(self._evidence, lead.group, seen)
        piece = _tested(lead, outcome, lineage)
        if piece.status == "unimportant" and outcome.decided("large"):
            piece.status = "important"
        return piece

    def _gap(self, lead: Lead, lineage: _Lineage) -> Piece:
        criticals = {each: self._pilot.yardsticks[each].critical for each in lineage.responses}
        # 3/4, 5/36, 7/144, ...: a sum of 1, of which the first search nearly always needs all.
        share = 1 / lineage.depth**2 - 1 / (lineage.depth + 1) ** 2
        test = SequentialTest(
            {each: Yardstick(FOLLOW_ABOVE * size, size) for each, size in criticals.items()},
            Rates(_NEEDLESS_SEARCH, self._rates.miss * _GAPS_SHARE * share),
            # With the search's observation, this fills the runs that a neighbour's test asks for.
            self._first_look - 1,
        )
        outcome = test.run(self._evidence, lead.group, lineage.seen)
        piece = _tested(lead, outcome, lineage)
        seems_large = any(
            abs(piece.effects.get(each, 0.0)) > FOLLOW_ABOVE * criticals[each]
            for each in piece.undecided
        )
        if outcome.decided("large") or seems_large:
            self._search_again(piece, lead, outcome, lineage)
        return piece

    def _search_again(self, piece: Piece, lead: Lead, outcome: Outcome, lineage: _Lineage) -> None:
        cleared = outcome.decided("small")
        responses = [response for response in lineage.responses if response not in cleared]
        lineage = _Lineage(responses, {*lineage.seen, *outcome.labels}, lineage.depth + 1)
        norm = self._evidence.contrast(lead.group).norm
        noises = dict(lead.noises)
        for response, reading in outcome.readings.items():
            noises[response] = noises[response].pooled(reading.measurement, norm)

        scout = self._scout(lineage)
        leads = scout.follow(
            Lead(lead.group, "suspect", {}, noises, 0, scout.strength(piece.effects))
        )
        piece.undecided = ()
        if len(leads) > 1:
            piece.status, piece.parts = "split", self._confirm(scout, leads, lineage)
        else:
            self._splits += scout.splits
            piece.status = "blocked" if scout.best_cut(lead.group) is None else "open"


def _tested(lead: Lead, outcome: Outcome, lineage: _Lineage) -> Piece:
    """The piece as it is if no effect is large."""
    readings = outcome.readings
    effects = lead.effects | {each: reading.measurement.mean for each, reading in readings.items()}
    if outcome.shortage:
        return Piece(lead.group, outcome.shortage, effects, readings)
    decided = outcome.decided("small") + outcome.decided("large")
    undecided = [response for response in lineage.responses if response not in decided]
    status: GroupStatus = "undecided" if undecided else "unimportant"
    return Piece(lead.group, status, effects, readings, undecided)
