"""The tree of groups that a bifurcation has examined."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Chart
from doeservice.dashboard.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    Figure,
    axis,
    marker,
    named_axis,
)
from doeservice.engine.strategies.bifurcation.findings import FactorGroup

MAX_NODES = 400
_MAX_NAMES = 20
_CHARACTERS_ACROSS_A_PHONE = 36
_STYLES = {
    "split": ("split", marker(INK, size=6)),
    "unimportant": ("unimportant", marker(GREY, "circle-open", 6)),
    "elsewhere": ("important for another response", marker(SKY, "diamond-open", 8)),
    "open": ("still open", marker(ORANGE, "square", 10)),
    "undecided": ("undecided", marker(ORANGE, "triangle-up", 11)),
    "blocked": ("blocked", marker(RED, "x", 11)),
    "important": ("important", marker(BLUE, "diamond", 13)),
}


class NodePosition(NamedTuple):
    x: float
    depth: int


def tree(groups: Sequence[FactorGroup], response: str, important: Sequence[str]) -> Chart:
    """`important` has the factors that matter to this response, the largest effect first."""
    kept = _largest(groups, response)
    singles = {groups[node].first_factor: node for node in kept if groups[node].size == 1}
    labelled = {name: singles[name] for name in important[:_MAX_NAMES] if name in singles}
    positions = _lay_out(groups, kept, set(labelled.values()))
    named = {name: positions[node] for name, node in labelled.items()}
    depth = max(position.depth for position in positions.values())
    angle = _label_angle(named, max(position.x for position in positions.values()))
    figure = Figure(
        named_axis("", (at.x for at in named.values()), named, showgrid=False, tickangle=angle),
        axis("Splits", range=[depth + 0.5, -0.5], zeroline=False, showgrid=False)
        | {"dtick": 1 + depth // 8},
        height=min(190 + 22 * depth, 480) + 40 * bool(angle),
    )
    figure.line(*_branches(groups, positions), GREY, width=1)
    for position in named.values():
        figure.line([position.x] * 2, [position.depth, depth + 0.5], SKY, width=1, dash="dot")
    found = set(important)
    for status, (name, style) in _STYLES.items():
        nodes = [node for node in positions if _status(groups[node], found) == status]
        figure.dots(
            [positions[node].x for node in nodes],
            [positions[node].depth for node in nodes],
            style,
            name=name,
            hover=[_describe(groups[node], response) for node in nodes],
        )
    caption = "All factors start in one group at the top. A group with an effect is split further."
    caption += text.truncation_note(
        len(positions), len(groups), "groups, those with the largest effects"
    )
    return Chart(title="The search", caption=caption, wide=True, plot=figure.plot())


def _label_angle(named: dict[str, NodePosition], width: float) -> int:
    """Plotly turns labels that collide by itself only if they are evenly spaced."""
    gaps = (right - left for left, right in pairwise(sorted(at.x for at in named.values())))
    room = _CHARACTERS_ACROSS_A_PHONE * min(gaps, default=width) / width
    return 0 if all(len(name) < room for name in named) else -60


def _status(group: FactorGroup, important: set[str]) -> str:
    is_elsewhere = group.status == "important" and group.first_factor not in important
    return "elsewhere" if is_elsewhere else group.status


def _largest(groups: Sequence[FactorGroup], response: str) -> set[int]:
    """The nodes to draw: the ways down to the largest effects, as far as there is room."""
    if len(groups) <= MAX_NODES:
        return set(range(len(groups)))
    leaves = [node for node, group in enumerate(groups) if group.status != "split"]
    kept = {0}
    for leaf in sorted(leaves, key=lambda node: -abs(groups[node].effects[response] or 0)):
        way = [leaf]
        while way[-1] not in kept:
            way.append(groups[way[-1]].parent or 0)
        if len(kept) + len(way) - 1 > MAX_NODES:
            break
        kept.update(way)
    return kept


def _lay_out(
    groups: Sequence[FactorGroup], kept: set[int], labelled: set[int]
) -> dict[int, NodePosition]:
    """Leaves stand in the order of their factors, with room for labels; a group above its parts."""
    nodes = sorted(kept)
    parts: dict[int, list[int]] = {node: [] for node in nodes}
    depths = {0: 0}
    for node in nodes[1:]:
        parent = groups[node].parent or 0
        parts[parent].append(node)
        depths[node] = depths[parent] + 1
    leaves = [node for node in nodes if not parts[node]]
    across, edge = {}, 0.0
    for leaf in leaves:
        width = max(len(leaves) / _MAX_NAMES, 1) if leaf in labelled else 1
        across[leaf], edge = edge + width / 2, edge + width
    for node in reversed(nodes):
        if own := parts[node]:
            across[node] = (across[own[0]] + across[own[-1]]) / 2
    return {node: NodePosition(across[node], depths[node]) for node in nodes}


def _branches(
    groups: Sequence[FactorGroup], positions: dict[int, NodePosition]
) -> tuple[list[float | None], list[float | None]]:
    x: list[float | None] = []
    y: list[float | None] = []
    for node, position in positions.items():
        if (parent := groups[node].parent) is not None:
            x += [positions[parent].x, position.x, position.x, None]
            y += [position.depth - 1, position.depth - 1, position.depth, None]
    return x, y


def _describe(group: FactorGroup, response: str) -> list[str]:
    effect = f"Effect: {text.number(group.effects[response])}"
    if group.size == 1:
        return [group.first_factor, effect]
    first, last = (text.shorten(name, 28) for name in (group.first_factor, group.last_factor))
    return [f"{group.size:,} factors", f"{first} to {last}", effect]
