"""From the state of a noisy bifurcation to its findings."""

from collections.abc import Iterator, Sequence
from math import inf, isinf

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.core.schema import finite_or_none
from doeservice.engine.method import ImportantFactor
from doeservice.engine.strategies.bifurcation import wording
from doeservice.engine.strategies.bifurcation.findings import (
    BifurcationFindings,
    FactorGroup,
    ScreenedResponse,
)
from doeservice.engine.strategies.bifurcation.groups import Group, Row
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import UNIT
from doeservice.engine.strategies.bifurcation.noisy.pilot import Pilot
from doeservice.engine.strategies.bifurcation.noisy.screening import Screening
from doeservice.engine.strategies.bifurcation.noisy.tree import PILOT_SHARE, Piece

_MAX_GROUPS_NAMED = 10


def summarize(screening: Screening, names: Sequence[str]) -> BifurcationFindings:
    """`names` are those of the responses."""
    warnings = [screening.why_stuck()] if screening.pieces("blocked") else []
    pilot = screening.pilot
    if pilot is None:
        return BifurcationFindings(
            finding=wording.NOTHING_YET,
            warnings=warnings,
            important=[],
            upper_limit=None,
            responses=[
                ScreenedResponse(
                    response=name, total_effect=None, upper_limit=None, **given._asdict()
                )
                for name, given in zip(names, screening.given, strict=True)
            ],
            groups=[],
        )

    important = sorted(_important(screening, pilot, names), key=_size, reverse=True)
    limits = [_upper_limit(screening, pilot, response) for response in range(len(names))]
    upper_limit = _written(max(limits))
    responses = [
        _response(screening, pilot, response, names[response], limit)
        for response, limit in enumerate(limits)
    ]
    warnings += _not_covered(screening, names)
    warnings += wording.wrong_signs(screening.row, _wrong_signs(screening, names))
    warnings += _on_defaults(screening, responses) + _on_ties(screening)
    if isinf(max(limits)):
        warnings.append("There is no upper limit until every group has been tested.")
    if any(each.total_effect is None for each in responses) or inf in map(_size, important):
        warnings.append(wording.TOO_LARGE)

    open_groups = len(screening.pieces("open") + screening.pieces("blocked"))
    confidence = 1 - screening.rates.miss
    finding = wording.finding(screening.row, important, open_groups, upper_limit, confidence)
    if undecided := screening.pieces("undecided"):
        finding += f" The error rates do not cover {plural(len(undecided), 'undecided group')}."
    return BifurcationFindings(
        finding=finding,
        warnings=warnings,
        important=important,
        upper_limit=upper_limit,
        responses=responses,
        groups=_tree(screening.row, screening.root, names),
    )


def _written(value: float) -> float | None:
    return finite_or_none(value * UNIT)


def _size(entry: ImportantFactor) -> float:
    return inf if entry.effect is None else abs(entry.effect)


def _is_listed(piece: Piece, pilot: Pilot, response: int) -> bool:
    """Where the cap has ended a factor's test, its estimate decides."""
    if piece.group.size > 1 or response not in piece.readings:
        return False
    if response in piece.undecided:
        return abs(piece.effects[response]) > pilot.yardsticks[response].midpoint
    return piece.readings[response].decision == "large"


def _important(
    screening: Screening, pilot: Pilot, names: Sequence[str]
) -> Iterator[ImportantFactor]:
    row = screening.row
    for piece in screening.root.walk():
        for response, reading in piece.readings.items():
            if not _is_listed(piece, pilot, response):
                continue
            measurement, place = reading.measurement, piece.group.start
            sign = row.direction(place) * (row.signs(piece.group)[response] or 1)
            effect = sign * measurement.mean
            margin = measurement.margin(screening.rates.false_alarm / 2 * reading.share)
            yield ImportantFactor(
                factor=row.name(place),
                response=names[response],
                effect=_written(effect),
                std_error=_written(measurement.std_error) or None,
                ci_low=_written(effect - margin),
                ci_high=_written(effect + margin),
                observations=measurement.size,
            )


def _upper_limit(screening: Screening, pilot: Pilot, response: int) -> float:
    """Effects of one sign add up, so the limit of a group holds for all of its parts."""

    def within(piece: Piece, limit: float) -> float:
        if reading := piece.readings.get(response):
            # A group of the wrong sign is no limit on its parts.
            is_wrong = reading.decision == "large" and reading.measurement.mean < 0
            limit = limit if is_wrong else min(limit, reading.upper_limit)
        if piece.parts:
            return max(within(part, limit) for part in piece.parts)
        return 0.0 if _is_listed(piece, pilot, response) else limit

    total, row = pilot.totals[response], screening.row
    if not row.signs(row.whole)[response] or total.size < 2:
        return within(screening.root, inf)
    limit = total.mean + total.margin(screening.rates.miss * PILOT_SHARE)
    return within(screening.root, limit if limit >= 0 else inf)


def _response(
    screening: Screening, pilot: Pilot, response: int, name: str, limit: float
) -> ScreenedResponse:
    row, given, yardstick = screening.row, screening.given[response], pilot.yardsticks[response]
    total = abs(pilot.totals[response].mean)
    if not row.signs(row.whole)[response]:
        blocks = [0.0] * len(row.blocks)
        for piece in screening.root.parts or [screening.root]:
            blocks[row.block_at(piece.group.start)] += piece.effects.get(response, 0.0)
        total = max(total, sum(map(abs, blocks)))
    return ScreenedResponse(
        response=name,
        total_effect=_written(total),
        threshold=_written(yardstick.threshold) if given.threshold is None else given.threshold,
        critical=_written(yardstick.critical) if given.critical is None else given.critical,
        upper_limit=_written(limit),
    )


def _not_covered(screening: Screening, names: Sequence[str]) -> list[str]:
    undecided = screening.pieces("undecided")
    if not undecided:
        return []
    tests = [
        f"{screening.row.describe(piece.group)} on "
        + listing(names[response] for response in piece.undecided)
        for piece in undecided[:_MAX_GROUPS_NAMED]
    ]
    if hidden := len(undecided) - len(tests):
        tests.append(f"and {hidden:,} more, which are `undecided` in `groups`")
    return [
        f"The cap of {plural(screening.evidence.cap, 'observation')} for a scenario ended some "
        "tests early, so the promise of `alpha` and `power` does not cover them, and their "
        f"estimates alone decided: {'; '.join(tests)}. Allow a larger `max_count`, or set "
        "`threshold` and `critical` further apart."
    ]


def _wrong_signs(screening: Screening, names: Sequence[str]) -> list[tuple[Group, str]]:
    """The smallest groups whose effect is significantly negative, at `alpha` for all together."""
    tested = [
        (piece, response, reading)
        for piece in screening.root.walk()
        for response, reading in piece.readings.items()
        if screening.row.signs(piece.group)[response]
    ]
    level = screening.rates.false_alarm / max(len(tested), 1)
    wrong = [
        (piece, response)
        for piece, response, (measurement, share, _, decision, _) in tested
        if measurement.mean + measurement.margin(level * share) < 0
        or (measurement.mean < 0 and decision == "large" and piece.group.size == 1)
    ]
    found = {(piece.group, response) for piece, response in wrong}
    wrong.sort(key=lambda entry: entry[0].effects[entry[1]])
    return [
        (piece.group, names[response])
        for piece, response in wrong
        if sum((part.group, response) in found for part in piece.walk()) == 1
    ]


def _on_defaults(screening: Screening, responses: Sequence[ScreenedResponse]) -> list[str]:
    chosen = [
        each.response
        for each, given in zip(responses, screening.given, strict=True)
        if given.critical is None
    ]
    if not chosen:
        return []
    return [
        f"No `critical` effect was given for {listing(chosen)}, so the first runs chose it. The "
        "error rates hold for the `threshold` and `critical` in `responses`."
    ]


def _on_ties(screening: Screening) -> list[str]:
    sizes = [
        reading.measurement.size
        for piece in screening.root.walk()
        for reading in piece.readings.values()
        if reading.decision and not reading.measurement.deviation
    ]
    if not sizes:
        return []
    return [
        f"In {plural(len(sizes), 'test')} all the differences were equal, over as few as "
        f"{min(sizes)} observations. If the simulator has events that are rarer than that, "
        "raise `count`."
    ]


def _tree(row: Row, root: Piece, names: Sequence[str]) -> list[FactorGroup]:
    nodes: list[FactorGroup] = []
    stack: list[tuple[Piece, int | None]] = [(root, None)]
    while stack:
        piece, parent = stack.pop()
        stack += [(part, len(nodes)) for part in reversed(piece.parts)]
        nodes.append(
            FactorGroup(
                parent=parent,
                first_factor=row.name(piece.group.start),
                last_factor=row.name(piece.group.end - 1),
                size=piece.group.size,
                effects={
                    name: _written(piece.effects[response]) if response in piece.effects else None
                    for response, name in enumerate(names)
                },
                status=piece.status,
            )
        )
    return nodes
