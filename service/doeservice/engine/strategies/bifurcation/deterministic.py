"""Where a deterministic bifurcation stands, worked out afresh from the results so far.

From the state of a deterministic search to its findings.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doeservice.engine.core.schema import Floats, finite_or_none
from doeservice.engine.method import ImportantFactor, Step
from doeservice.engine.strategies.bifurcation import wording
from doeservice.engine.strategies.bifurcation.effects import Effects
from doeservice.engine.strategies.bifurcation.findings import (
    BifurcationFindings,
    FactorGroup,
    GroupStatus,
    ScreenedResponse,
)
from doeservice.engine.strategies.bifurcation.groups import (
    COMPLETE,
    OUT_OF_BUDGET,
    Cuts,
    Group,
    Row,
    Split,
    affordable_points,
    between,
)
from doeservice.engine.strategies.bifurcation.wording import why_blocked
from doeservice.engine.study import Study


@dataclass(frozen=True)
class Search:
    cuts: Cuts
    # None until both extreme scenarios have results.
    effects: Effects | None
    # The most urgent first.
    splits: list[Split]

    @property
    def stuck(self) -> list[Group]:
        """The groups that cannot be split until a run is mended."""
        return [split.group for split in self.splits if not split.cuts]

    def next_step(self, budget: float) -> Step:
        """Split all the open groups side by side, with at most `budget` new scenarios."""
        state = self.cuts.to_state()
        points, is_cut_short = affordable_points(self.cuts, self.splits, budget)
        if points:
            return Step(np.array(points), state, awaits="none" if is_cut_short else "any")

        statuses = {self.cuts.status(cut) for split in self.splits for cut in split.cuts}
        if "running" in statuses:
            return Step(state=state, awaits="any")
        if "new" in statuses:
            return Step(state=state, awaits="any", stop=OUT_OF_BUDGET)
        if self.stuck:
            return Step(state=state, awaits="any", blocked=self.why_stuck())
        return Step(state=state, awaits="any", stop=COMPLETE)

    def why_stuck(self) -> str:
        group = self.stuck[0]
        lost = {
            scenario.number
            for cut in self.cuts
            if group.start <= cut <= group.end
            for scenario in self.cuts.scenarios(cut)
            if self.cuts.is_lost(scenario)
        }
        verb = "measure" if self.effects is None else "split"
        return why_blocked(verb, self.cuts.row.describe(group), lost)


def survey(cuts: Cuts, study: Study, thresholds: Sequence[float | None]) -> Search:
    """Use every cut that has results, whenever and why ever it was simulated."""
    whole = cuts.row.whole
    extremes = [cuts.status(cut) for cut in whole]
    if extremes != ["done", "done"]:
        return Search(cuts, None, [Split(whole, [] if "lost" in extremes else list(whole))])

    while True:
        statuses = {cut: cuts.status(cut) for cut in cuts}
        done = [cut for cut, status in statuses.items() if status == "done"]
        running = [cut for cut, status in statuses.items() if status == "running"]
        effects = Effects(cuts, done, study, thresholds)
        splits = [
            Split(group, _next_cuts(cuts, group, between(running, group)))
            for group in _open_groups(cuts, effects)
        ]
        # A cut that is looked at for the first time may have been observed elsewhere.
        if not any(cuts.status(cut) == "done" for split in splits for cut in split.cuts):
            return Search(cuts, effects, splits)


def _open_groups(cuts: Cuts, effects: Effects) -> list[Group]:
    """Groups of mixed signs, which may hide any effect; then the others, largest first."""
    groups = [group for group in effects.leaves if group.size > 1]
    unsigned = [group for group in groups if not cuts.row.is_signed(group)]
    signed = [
        group for group in groups if cuts.row.is_signed(group) and effects.matter(group).any()
    ]
    return unsigned + sorted(signed, key=effects.share, reverse=True)


def _next_cuts(cuts: Cuts, group: Group, running: list[int]) -> list[int]:
    # The borders between blocks are needed whatever the results will be.
    borders = between(cuts.row.borders, group)
    if wanted := [cut for cut in borders if cuts.status(cut) != "lost"]:
        return wanted
    if running:
        return running
    for cut in cuts.row.possible_cuts(group):
        if cuts.status(cut) != "lost":
            return [cut]
    return []


def summarize(study: Study, search: Search, given: Sequence[float | None]) -> BifurcationFindings:
    row, effects = search.cuts.row, search.effects
    names = [response.name for response in study.responses]
    warnings = [search.why_stuck()] if search.stuck else []
    if effects is None:
        return BifurcationFindings(
            finding=wording.NOTHING_YET,
            warnings=warnings,
            important=[],
            upper_limit=None,
            responses=[
                ScreenedResponse(
                    response=name, total_effect=None, threshold=threshold, upper_limit=None
                )
                for name, threshold in zip(names, given, strict=True)
            ],
            groups=[],
        )

    important = _important(row, effects, names)
    limits = _upper_limits(row, effects)
    upper_limit = finite_or_none(limits.max())
    totals = effects.in_output_units(effects.total)
    thresholds = effects.in_output_units(effects.thresholds)
    warnings += _wrong_signs(row, effects, names)
    if np.isnan(limits).any():
        warnings.append(wording.NO_LIMIT)
    if np.isinf(totals).any():
        warnings.append(wording.TOO_LARGE)
    return BifurcationFindings(
        finding=wording.finding(row, important, len(search.splits), upper_limit),
        warnings=warnings,
        important=important,
        upper_limit=upper_limit,
        responses=[
            ScreenedResponse(
                response=name,
                total_effect=finite_or_none(total),
                threshold=finite_or_none(default) if threshold is None else threshold,
                upper_limit=finite_or_none(limit),
            )
            for name, total, default, threshold, limit in zip(
                names, totals, thresholds, given, limits, strict=True
            )
        ],
        groups=_tree(search, effects, names),
    )


def _important(row: Row, effects: Effects, responses: Sequence[str]) -> list[ImportantFactor]:
    found = []
    for group in effects.leaves:
        if group.size == 1:
            changes = row.direction(group.start) * effects.in_output_units(effects.of(group))
            for position in np.flatnonzero(effects.matter(group)).tolist():
                found.append((changes[position], row.name(group.start), responses[position]))
    found.sort(key=lambda entry: -abs(entry[0]))
    return [
        ImportantFactor(factor=factor, response=response, effect=finite_or_none(change))
        for change, factor, response in found
    ]


def _upper_limits(row: Row, effects: Effects) -> Floats:
    """Shape (responses,). Effects of one sign add up, so none is larger than its group's."""
    limits = np.zeros_like(effects.total)
    for group in effects.leaves:
        if group.size > 1 and not row.is_signed(group):
            return np.full_like(limits, np.nan)
        is_listed = effects.matter(group) & (group.size == 1)
        limits = np.maximum(limits, np.where(is_listed, 0.0, np.abs(effects.of(group))))
    return effects.in_output_units(limits)


def _wrong_signs(row: Row, effects: Effects, responses: Sequence[str]) -> list[str]:
    """Only the smallest groups are named: a group of the wrong sign always holds one of them."""
    wrong = [
        (group, responses[position])
        for group in sorted(effects.leaves, key=effects.share, reverse=True)
        for position in np.flatnonzero(effects.of(group) * row.signs(group) < 0).tolist()
    ]
    warnings = wording.wrong_signs(row, wrong)
    if warnings:
        warnings[-1] += " If the simulator is random, the cause may be noise: add `replication`."
    return warnings


def _tree(search: Search, effects: Effects, responses: Sequence[str]) -> list[FactorGroup]:
    row = search.cuts.row
    done = [group.end for group in effects.leaves]
    unresolved: dict[Group, GroupStatus] = {
        split.group: "open" if split.cuts else "blocked" for split in search.splits
    }
    nodes: list[FactorGroup] = []
    stack: list[tuple[Group, int | None]] = [(row.whole, None)]
    while stack:
        group, parent = stack.pop()
        status: GroupStatus = "important" if effects.matter(group).any() else "unimportant"
        if inside := between(done, group):
            status = "split"
            cut = inside[np.abs(np.array(inside) - row.best_cut(group)).argmin()]
            stack += [(Group(cut, group.end), len(nodes)), (Group(group.start, cut), len(nodes))]
        changes = effects.in_output_units(effects.of(group))
        changes = np.where(np.array(row.signs(group)) < 0, -changes, changes)
        nodes.append(
            FactorGroup(
                parent=parent,
                first_factor=row.name(group.start),
                last_factor=row.name(group.end - 1),
                size=group.size,
                effects=dict(zip(responses, map(finite_or_none, changes), strict=True)),
                status=unresolved.get(group, status),
            )
        )
    return nodes
