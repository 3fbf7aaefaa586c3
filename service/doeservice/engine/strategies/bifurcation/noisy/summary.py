"""The findings of a noisy bifurcation: important factors, upper limits and warnings."""

from collections.abc import Iterator, Sequence
from math import inf, isinf

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.core.schema import finite_or_none
from doeservice.engine.method import ImportantFactor
from doeservice.engine.strategies.bifurcation.findings import (
    NOTHING_YET,
    TOO_LARGE,
    BifurcationFindings,
    FactorGroup,
    ScreenedResponse,
    describe_screening,
    sign_warnings,
)
from doeservice.engine.strategies.bifurcation.groups import FactorSequence, Group
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import UNIT
from doeservice.engine.strategies.bifurcation.noisy.pilot import PilotEstimates
from doeservice.engine.strategies.bifurcation.noisy.procedure import (
    PILOT_SHARE,
    GroupNode,
    NoisyBifurcation,
)

_MAX_GROUPS_NAMED = 10


def summarize(bifurcation: NoisyBifurcation, names: Sequence[str]) -> BifurcationFindings:
    """Report a screening. `names` are those of the responses."""
    warnings = [bifurcation.explain_blockage()] if bifurcation.nodes("blocked") else []
    pilot = bifurcation.pilot
    if pilot is None:
        return BifurcationFindings(
            finding=NOTHING_YET,
            warnings=warnings,
            important=[],
            upper_limit=None,
            responses=[
                ScreenedResponse(
                    response=name, total_effect=None, upper_limit=None, **given._asdict()
                )
                for name, given in zip(names, bifurcation.given, strict=True)
            ],
            groups=[],
        )

    important = sorted(_important(bifurcation, pilot, names), key=_size, reverse=True)
    limits = [_upper_limit(bifurcation, pilot, response) for response in range(len(names))]
    upper_limit = _in_output_units(max(limits))
    responses = [
        _response(bifurcation, pilot, response, names[response], limit)
        for response, limit in enumerate(limits)
    ]
    warnings += _undecided_warnings(bifurcation, names)
    warnings += sign_warnings(bifurcation.sequence, _wrong_signs(bifurcation, names))
    warnings += _default_warnings(bifurcation, responses) + _tie_warnings(bifurcation)
    if isinf(max(limits)):
        warnings.append("There is no upper limit until every group has been tested.")
    if any(each.total_effect is None for each in responses) or inf in map(_size, important):
        warnings.append(TOO_LARGE)

    open_groups = len(bifurcation.nodes("open") + bifurcation.nodes("blocked"))
    confidence = 1 - bifurcation.rates.miss
    finding = describe_screening(
        bifurcation.sequence, important, open_groups, upper_limit, confidence
    )
    if undecided := bifurcation.nodes("undecided"):
        finding += f" The error rates do not cover {plural(len(undecided), 'undecided group')}."
    return BifurcationFindings(
        finding=finding,
        warnings=warnings,
        important=important,
        upper_limit=upper_limit,
        responses=responses,
        groups=_tree(bifurcation.sequence, bifurcation.root, names),
    )


def _in_output_units(value: float) -> float | None:
    """The value in the output's unit, or None if it is too large for a float."""
    return finite_or_none(value * UNIT)


def _size(entry: ImportantFactor) -> float:
    return inf if entry.effect is None else abs(entry.effect)


def _is_listed(node: GroupNode, pilot: PilotEstimates, response: int) -> bool:
    """Whether a factor is reported. If `max_count` ended its test, its estimate decides."""
    if node.group.size > 1 or response not in node.looks:
        return False
    if response in node.undecided:
        return abs(node.effects[response]) > pilot.zones[response].midpoint
    return node.looks[response].decision == "large"


def _important(
    bifurcation: NoisyBifurcation, pilot: PilotEstimates, names: Sequence[str]
) -> Iterator[ImportantFactor]:
    sequence = bifurcation.sequence
    for node in bifurcation.root.walk():
        for response, look in node.looks.items():
            if not _is_listed(node, pilot, response):
                continue
            estimate, position = look.estimate, node.group.start
            sign = sequence.direction(position) * (sequence.signs(node.group)[response] or 1)
            effect = sign * estimate.mean
            margin = estimate.margin(bifurcation.rates.false_alarm / 2 * look.share)
            yield ImportantFactor(
                factor=sequence.name(position),
                response=names[response],
                effect=_in_output_units(effect),
                std_error=_in_output_units(estimate.std_error) or None,
                ci_low=_in_output_units(effect - margin),
                ci_high=_in_output_units(effect + margin),
                observations=estimate.size,
            )


def _upper_limit(bifurcation: NoisyBifurcation, pilot: PilotEstimates, response: int) -> float:
    """Bound the unlisted effects. The limit of a group holds for all of its parts."""

    def within(node: GroupNode, limit: float) -> float:
        if look := node.looks.get(response):
            # A group of the wrong sign is no limit on its parts.
            is_wrong = look.decision == "large" and look.estimate.mean < 0
            limit = limit if is_wrong else min(limit, look.upper_limit)
        if node.parts:
            return max(within(part, limit) for part in node.parts)
        return 0.0 if _is_listed(node, pilot, response) else limit

    total, sequence = pilot.totals[response], bifurcation.sequence
    if not sequence.signs(sequence.whole)[response] or total.size < 2:
        return within(bifurcation.root, inf)
    limit = total.mean + total.margin(bifurcation.rates.miss * PILOT_SHARE)
    return within(bifurcation.root, limit if limit >= 0 else inf)


def _response(
    bifurcation: NoisyBifurcation, pilot: PilotEstimates, response: int, name: str, limit: float
) -> ScreenedResponse:
    sequence, given, zone = bifurcation.sequence, bifurcation.given[response], pilot.zones[response]
    total = abs(pilot.totals[response].mean)
    if not sequence.signs(sequence.whole)[response]:
        blocks = [0.0] * len(sequence.blocks)
        for node in bifurcation.root.parts or [bifurcation.root]:
            blocks[sequence.block_at(node.group.start)] += node.effects.get(response, 0.0)
        total = max(total, sum(map(abs, blocks)))
    return ScreenedResponse(
        response=name,
        total_effect=_in_output_units(total),
        threshold=_in_output_units(zone.threshold) if given.threshold is None else given.threshold,
        critical=_in_output_units(zone.critical) if given.critical is None else given.critical,
        upper_limit=_in_output_units(limit),
    )


def _undecided_warnings(bifurcation: NoisyBifurcation, names: Sequence[str]) -> list[str]:
    undecided = bifurcation.nodes("undecided")
    if not undecided:
        return []
    tests = [
        f"{bifurcation.sequence.describe(node.group)} on "
        + listing(names[response] for response in node.undecided)
        for node in undecided[:_MAX_GROUPS_NAMED]
    ]
    if hidden := len(undecided) - len(tests):
        tests.append(f"and {hidden:,} more, which are `undecided` in `groups`")
    maximum = plural(bifurcation.observations.max_observations, "observation")
    return [
        f"The cap of {maximum} for a scenario ended some tests early, so the guarantees of `alpha` "
        f"and `power` do not cover them, and their estimates alone decided: {'; '.join(tests)}. "
        "Allow a larger `max_count`, or set `threshold` and `critical` further apart."
    ]


def _wrong_signs(bifurcation: NoisyBifurcation, names: Sequence[str]) -> list[tuple[Group, str]]:
    """The smallest groups whose effect is significantly negative, at `alpha` for all together."""
    tested = [
        (node, response, look)
        for node in bifurcation.root.walk()
        for response, look in node.looks.items()
        if bifurcation.sequence.signs(node.group)[response]
    ]
    level = bifurcation.rates.false_alarm / max(len(tested), 1)
    wrong = [
        (node, response)
        for node, response, (estimate, share, _, decision, _) in tested
        if estimate.mean + estimate.margin(level * share) < 0
        or (estimate.mean < 0 and decision == "large" and node.group.size == 1)
    ]
    found = {(node.group, response) for node, response in wrong}
    wrong.sort(key=lambda entry: entry[0].effects[entry[1]])
    return [
        (node.group, names[response])
        for node, response in wrong
        if sum((part.group, response) in found for part in node.walk()) == 1
    ]


def _default_warnings(
    bifurcation: NoisyBifurcation, responses: Sequence[ScreenedResponse]
) -> list[str]:
    chosen = [
        each.response
        for each, given in zip(responses, bifurcation.given, strict=True)
        if given.critical is None
    ]
    if not chosen:
        return []
    return [
        f"No `critical` effect was given for {listing(chosen)}, so the first runs chose it. The "
        "error rates hold for the `threshold` and `critical` in `responses`."
    ]


def _tie_warnings(bifurcation: NoisyBifurcation) -> list[str]:
    sizes = [
        look.estimate.size
        for node in bifurcation.root.walk()
        for look in node.looks.values()
        if look.decision and not look.estimate.std_dev
    ]
    if not sizes:
        return []
    return [
        f"In {plural(len(sizes), 'test')} all the differences were equal, over as few as "
        f"{min(sizes)} observations. If the simulator has events that are rarer than that, "
        "raise `count`."
    ]


def _tree(sequence: FactorSequence, root: GroupNode, names: Sequence[str]) -> list[FactorGroup]:
    nodes: list[FactorGroup] = []
    stack: list[tuple[GroupNode, int | None]] = [(root, None)]
    while stack:
        node, parent = stack.pop()
        stack += [(part, len(nodes)) for part in reversed(node.parts)]
        nodes.append(
            FactorGroup(
                parent=parent,
                first_factor=sequence.name(node.group.start),
                last_factor=sequence.name(node.group.end - 1),
                size=node.group.size,
                effects={
                    name: _in_output_units(node.effects[response])
                    if response in node.effects
                    else None
                    for response, name in enumerate(names)
                },
                status=node.status,
            )
        )
    return nodes
