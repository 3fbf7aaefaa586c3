"""From the state of a deterministic search to its findings."""

from collections.abc import Sequence

import numpy as np

from doeservice.engine.method import ImportantFactor
from doeservice.engine.schema import Floats, finite_or_none
from doeservice.engine.strategies.bifurcation import wording
from doeservice.engine.strategies.bifurcation.effects import Effects
from doeservice.engine.strategies.bifurcation.findings import (
    BifurcationFindings,
    FactorGroup,
    GroupStatus,
    ScreenedResponse,
)
from doeservice.engine.strategies.bifurcation.row import Group, Row, between
from doeservice.engine.strategies.bifurcation.search import Search
from doeservice.engine.study import Study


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
