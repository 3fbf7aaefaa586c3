"""Sequential bifurcation: the ranked effects, the falling upper limit, and the tree."""

from collections.abc import Sequence

import numpy as np

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Chart, Column, Note, Table, numeric
from doeservice.dashboard.figure import Figure, axis, count_axis, marker, ranking
from doeservice.dashboard.pictures.results import Results
from doeservice.dashboard.pictures.tree import tree
from doeservice.engine import planning
from doeservice.engine.history import History
from doeservice.engine.strategies.bifurcation.findings import (
    BifurcationFindings,
    ImportantFactor,
    ScreenedResponse,
)

_MOST_BARS = 20
_MOST_ROWS = 200
# The limit is worked out afresh for each point of its curve, so a large search gets few.
_FEWEST_REPLAYS, _MOST_REPLAYS = 6, 40
_REPLAYED_RUNS, _REPLAYED_FACTORS = 10_000, 200_000


def pictures(results: Results, findings: BifurcationFindings) -> list[Block]:
    name = results.response.name
    if not findings.groups:
        return []
    important = [each for each in findings.important if each.response == name]
    return [
        _ranked(name, important),
        _falling_limit(results, _screened(findings, name)),
        tree(findings.groups, name, [each.factor for each in important]),
        *([_listed(name, important)] if len(important) > _MOST_BARS else []),
    ]


def _screened(findings: BifurcationFindings, response: str) -> ScreenedResponse:
    return next(each for each in findings.responses if each.response == response)


def _ranked(response: str, important: Sequence[ImportantFactor]) -> Block:
    title, shown = "Important factors", important[:_MOST_BARS]
    if not shown:
        return Note(title=title, caption=f"None has been found for {text.shorten(response, 60)}.")
    figure = ranking(f"Effect on {response}", [each.factor for each in shown])
    lows, highs = [each.ci_low for each in shown], [each.ci_high for each in shown]
    figure.bars(
        [each.effect for each in shown],
        range(len(shown)),
        hover=map(_describe, shown),
        ends=(lows, highs),
    )
    caption = "The change in the response when the factor goes from low to high."
    caption += " Whiskers are confidence intervals." * any(low is not None for low in lows)
    caption += text.cut_short(len(shown), len(important), "factors")
    return Chart(title=title, caption=caption, plot=figure.plot())


def _describe(found: ImportantFactor) -> list[str]:
    lines = [found.factor, f"Effect: {text.number(found.effect)}"]
    return lines + [text.interval(found.ci_low, found.ci_high)] * (found.ci_low is not None)


def _listed(response: str, important: Sequence[ImportantFactor]) -> Table:
    shown = important[:_MOST_ROWS]
    has_noise = any(each.ci_low is not None for each in shown)
    return Table(
        title=f"Effects on {text.shorten(response, 60)}",
        caption=text.cut_short(len(shown), len(important), "important factors").strip(),
        wide=True,
        columns=[Column(name="Factor"), *numeric("Effect", *["Interval"] * has_noise)],
        rows=[
            [each.factor, text.number(each.effect)]
            + [text.interval(each.ci_low, each.ci_high)] * has_noise
            for each in shown
        ],
    )


def upper_limits(results: Results) -> dict[int, float]:
    """By a number n, the upper limit that the first n scenarios give, where they give one."""
    snapshot, study = results.snapshot, results.snapshot.specification
    scenarios = list(snapshot.history)
    affordable = min(
        _REPLAYED_RUNS // max(snapshot.row.run_count, 1), _REPLAYED_FACTORS // len(study.factors)
    )
    replays = min(max(affordable, _FEWEST_REPLAYS), _MOST_REPLAYS)
    limits = {}
    for count in np.unique(np.linspace(2, len(scenarios), replays).round().astype(int)).tolist():
        then, _ = planning.summarize(
            study, study.design, History(scenarios[:count]), snapshot.state
        )
        assert isinstance(then, BifurcationFindings)
        if (limit := _screened(then, results.response.name).upper_limit) is not None:
            limits[count] = limit
    return limits


def _falling_limit(results: Results, screened: ScreenedResponse) -> Block:
    title, limits = "The upper limit", upper_limits(results)
    if not limits:
        return Note(title=title, caption="The results do not give one yet.")
    counts, heights = list(limits), list(limits.values())
    figure = Figure(
        count_axis("Scenarios", counts[-1]),
        axis(f"Effect on {text.shorten(screened.response, 24)}", rangemode="tozero"),
        height=300,
    )
    figure.line(counts, heights, shape="hv")
    tips = [[f"After {count:,} scenarios: {text.number(limits[count])}"] for count in counts]
    figure.dots(counts, heights, marker(size=6), hover=tips)
    figure.rule("y", screened.threshold)
    caption = (
        "If the signs are right, no factor that is still unfound has a larger effect. "
        f"The dashed line is the threshold, {text.number(screened.threshold)}."
    )
    return Chart(title=title, caption=caption, plot=figure.plot())
