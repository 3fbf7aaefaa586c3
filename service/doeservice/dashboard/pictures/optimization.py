"""The searches for an optimum: the best scenario, and the way there."""

from collections.abc import Sequence

import numpy as np

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Chart, Column, Facts, Table, numeric
from doeservice.dashboard.figure import (
    BLUE,
    GREY,
    ORANGE,
    Figure,
    axis,
    count_axis,
    marker,
    shaded,
)
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.dashboard.pictures.scenarios import (
    ScenarioMap,
    by_factor,
    errors_note,
    standard_errors,
)
from doeservice.engine.strategies.expected_improvement.findings import ExpectedImprovementFindings
from doeservice.engine.strategies.optimization.base import Best
from doeservice.engine.strategies.response_surface.findings import ResponseSurfaceFindings

_MAX_VALUES = 50
_MAX_STAGES = 100
_BEST = marker(ORANGE, "star", 18) | {"line": {"color": "#5c4000", "width": 1}}


def expected_improvement(
    results: ResponseResults, findings: ExpectedImprovementFindings
) -> list[Block]:
    if (best := findings.best) is None:
        return []
    drawn = ScenarioMap(results)
    numbers = [each.number for each in drawn.done]
    drawn.add(drawn.done, shaded(marker(size=drawn.size), numbers, "Scenario"), "")
    _mark(drawn, best)
    incumbents = [each.scenario for each in findings.best_so_far]
    return [
        _best(results, best),
        _progress(results, best, incumbents, "best so far"),
        drawn.chart("Scenarios in the order chosen", "Later ones gather where it looks best."),
        *by_factor(results),
    ]


def response_surface(results: ResponseResults, findings: ResponseSurfaceFindings) -> list[Block]:
    if (best := findings.best) is None:
        return []
    incumbents = [stage.best_scenario for stage in findings.path if stage.best_scenario]
    return [
        _best(results, best, findings.canonical.nature if findings.canonical else None),
        _path(results, findings, best),
        _progress(results, best, sorted(set(incumbents)), "best of a stage"),
        _stages(findings),
    ]


def _mark(drawn: ScenarioMap, best: Best) -> None:
    drawn.add([each for each in drawn.done if each.number == best.scenario], _BEST, "best")


def _path(results: ResponseResults, findings: ResponseSurfaceFindings, best: Best) -> Chart:
    space = results.study.space
    stops = [*(stage.center for stage in findings.path), best.inputs]
    points = np.array([space.parse(inputs) for inputs in stops], dtype=float)
    moved_most = np.argsort(-np.ptp(space.to_coded(points), axis=0), kind="stable")
    drawn = ScenarioMap(results, moved_most.tolist())
    style = marker(size=drawn.size - 2)
    if drawn.is_plane:
        x, y = points[:, drawn.columns].T
        drawn.figure.line(x, y, GREY, name="centres of the stages")
        drawn.figure.dots(x[:1], y[:1], marker(GREY, "square-open", 16), name="start")
        style = shaded(style, results.data.estimates, results.response.name)
    drawn.add(drawn.done, style, "")
    _mark(drawn, best)
    return drawn.chart("The path", "Small designs show the slope, and steps follow it.")


def _progress(
    results: ResponseResults, best: Best, incumbents: Sequence[int], meaning: str
) -> Chart:
    estimates, last = results.estimates, results.snapshot.row.scenario_count
    done = [each for each in results.scenarios if each.number in estimates]
    figure = Figure(count_axis("Scenario", last), axis(results.response.name), height=380)
    figure.dots(
        list(estimates),
        list(estimates.values()),
        marker(GREY, size=7),
        name="result",
        hover=map(results.describe, done),
        y_ends=standard_errors(results, done),
    )
    if steps := [number for number in incumbents if number in estimates]:
        heights = [estimates[number] for number in (*steps, steps[-1])]
        figure.line([*steps, last], heights, BLUE, name=meaning, shape="hv")
    if best.scenario in estimates:
        figure.dots([best.scenario], [estimates[best.scenario]], _BEST, name="best")
    caption = "Every result, in the order of the search." + errors_note(results)
    caption += results.sample_note(len(results.scenarios))
    return Chart(title="Progress", caption=caption, plot=figure.plot())


def _best(results: ResponseResults, best: Best, nature: str | None = None) -> Facts:
    outputs = [
        (name, text.estimate(value, best.std_errors.get(name)))
        for name, value in best.outputs.items()
    ]
    inputs = [
        (factor.name, text.setting(factor, factor.to_number(best.inputs[factor.name])))
        for factor in results.study.factors
    ]
    shown = outputs[:_MAX_VALUES] + inputs[:_MAX_VALUES]
    facts = [(text.shorten(name, 60), value) for name, value in shown]
    caption = f"Scenario {best.scenario:,}."
    caption += " With standard errors." * any(best.std_errors.values())
    caption += (
        f" The last quadratic has the shape of a {nature.replace('_', ' ')}." if nature else ""
    )
    caption += text.truncation_note(len(facts), len(outputs) + len(inputs), "values")
    return Facts(title="The best scenario", caption=caption, wide=True, facts=facts)


def _stages(findings: ResponseSurfaceFindings) -> Table:
    rows = [
        [
            f"{count}. {text.titled(stage.kind)}",
            f"{len(stage.scenarios):,}",
            text.number(stage.best_output, 6),
            stage.reason,
        ]
        for count, stage in enumerate(findings.path, start=1)
    ][-_MAX_STAGES:]
    return Table(
        title="Stages",
        caption=text.truncation_note(len(rows), len(findings.path), "stages, the latest").strip(),
        wide=True,
        columns=[Column(name="Stage"), *numeric("Scenarios", "Best result"), Column(name="Why")],
        rows=rows,
    )
