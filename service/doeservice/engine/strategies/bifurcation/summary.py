"""From the state of a search to its findings."""

from collections.abc import Sequence

import numpy as np

from doeservice.engine.errors import listing, plural
from doeservice.engine.schema import Floats, finite_or_none
from doeservice.engine.strategies.bifurcation.cuts import Group, Row
from doeservice.engine.strategies.bifurcation.effects import Effects
from doeservice.engine.strategies.bifurcation.findings import (
    BifurcationFindings,
    FactorGroup,
    GroupStatus,
    ImportantFactor,
    ScreenedResponse,
)
from doeservice.engine.strategies.bifurcation.offer import why_stuck
from doeservice.engine.strategies.bifurcation.search import Search, between
from doeservice.engine.study import Study

_MOST_SIGN_WARNINGS = 10

_NOISE = (
    "Scenario means are taken as exact, so no error rates are promised: noise may hide an "
    "important factor or pass for one. Set `threshold` well above the noise in a mean."
)


def summarize(study: Study, search: Search, threshold: float | None) -> BifurcationFindings:
    row, effects, names = search.cuts.row, search.effects, study.output_names
    warnings = [_NOISE] if study.replication else []
    if search.stuck:
        warnings.append(why_stuck(search))
    if effects is None:
        return BifurcationFindings(
            finding="Nothing is known until the two extreme scenarios have results.",
            warnings=warnings,
            important=[],
            upper_limit=None,
            responses=[
                ScreenedResponse(
                    response=name, total_effect=None, threshold=threshold, upper_limit=None
                )
                for name in names
            ],
            groups=[],
        )

    important = _important(row, effects, names)
    limits = _upper_limits(row, effects)
    upper_limit = finite_or_none(limits.max())
    totals = effects.in_output_units(effects.total)
    thresholds = effects.in_output_units(effects.thresholds)
    warnings += _wrong_signs(row, effects, names, is_noisy=study.replication is not None)
    if np.isnan(limits).any():
        warnings.append("There is no upper limit until each factor of unknown sign is isolated.")
    if np.isinf(totals).any():
        warnings.append("Effects that are too large to be written are null; use a larger unit.")
    return BifurcationFindings(
        finding=_sentence(search, important, upper_limit),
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
            for name, total, default, limit in zip(names, totals, thresholds, limits, strict=True)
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


def _wrong_signs(
    row: Row, effects: Effects, responses: Sequence[str], *, is_noisy: bool
) -> list[str]:
    """Only the smallest groups are named: a group of the wrong sign always holds one of them."""
    wrong = [
        (group, responses[position])
        for group in sorted(effects.leaves, key=effects.share, reverse=True)
        if row.is_signed(group)
        for position in np.flatnonzero(effects.of(group) < 0).tolist()
        if not is_noisy or effects.matter(group)[position]
    ]
    warnings = [
        f"The effect of {row.describe(group)} on {response!r} has the wrong sign. Such an effect "
        "can cancel others in its group, so factors may have been missed and the upper limit may "
        "not hold. Correct `sign`, or set it to `unknown`."
        for group, response in wrong[:_MOST_SIGN_WARNINGS]
    ]
    if hidden := len(wrong) - len(warnings):
        warnings.append(f"The sign is also wrong for {plural(hidden, 'other effect')}.")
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


def _sentence(search: Search, important: list[ImportantFactor], upper_limit: float | None) -> str:
    names = list(dict.fromkeys(entry.factor for entry in important))
    among = plural(search.cuts.row.whole.size, "factor")
    so_far = " so far" if search.splits else ""
    if names:
        sentences = [f"Found {len(names):,} important among {among}{so_far}: {listing(names)}."]
    else:
        sentences = [f"Found nothing important among {among}{so_far}."]
    if search.splits:
        sentences.append(f"Still to be split: {plural(len(search.splits), 'group')}.")
    if upper_limit is not None and len(names) < search.cuts.row.whole.size:
        rest = "no other" if names else "none"
        size = f"an effect above {upper_limit:.4g}" if upper_limit else "any effect"
        sentences.append(f"If the signs are right, {rest} has {size}.")
    return " ".join(sentences)
