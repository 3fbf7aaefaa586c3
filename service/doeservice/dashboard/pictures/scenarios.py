"""Where the scenarios lie, and what came out there."""

from collections.abc import Sequence

import numpy as np

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Chart, Panels, Plot
from doeservice.dashboard.figure import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Ends,
    Figure,
    axis,
    axis_columns,
    factor_axis,
    marker,
    shaded,
)
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.dashboard.thinning import thinned
from doeservice.engine.core.schema import PlainData
from doeservice.engine.history import Scenario

_MAX_NUMBERED = 30
_MAX_RULES = 50
_MAX_PANELS = 12
_MAX_IN_A_PANEL = 300
_FEW_LEVELS = 5


class ScenarioMap:
    """Scenarios in the plane of two factors, or the response against the only one."""

    def __init__(self, results: ResponseResults, columns: Sequence[int] = ()) -> None:
        self._results = results
        self.columns = axis_columns(results.study.space, columns or results.ranked_columns)
        axes = [factor_axis(results.study.factors[column]) for column in self.columns]
        up = axes[1] if self.is_plane else axis(results.response.name)
        self.figure = Figure(axes[0], up, height=380)
        self.done = [each for each in results.scenarios if each.number in results.estimates]
        self.size = 10 if len(results.scenarios) <= 200 else 6
        self.fits_numbers = len(results.scenarios) <= _MAX_NUMBERED

    @property
    def is_plane(self) -> bool:
        return len(self.columns) == 2

    def coordinates(self, scenarios: Sequence[Scenario]) -> tuple[list[float], list[float]]:
        x = [float(each.point[self.columns[0]]) for each in scenarios]
        if self.is_plane:
            return x, [float(each.point[self.columns[1]]) for each in scenarios]
        return x, [self._results.estimates[each.number] for each in scenarios]

    def add(
        self, scenarios: Sequence[Scenario], style: PlainData, name: str, *, numbered: bool = False
    ) -> None:
        self.figure.dots(
            *self.coordinates(scenarios),
            style,
            name=name,
            hover=[self._results.describe(each, self.columns) for each in scenarios],
            labels=[str(each.number) for each in scenarios]
            if numbered and self.fits_numbers
            else (),
            y_ends=None if self.is_plane else standard_errors(self._results, scenarios),
        )

    def chart(self, title: str, caption: str) -> Chart:
        """With the scenarios that have no result added."""
        results = self._results
        missing = [each for each in results.scenarios if each.number not in results.estimates]
        waiting = [each for each in missing if each.is_open]
        lost = [each for each in missing if not each.is_open]
        if self.is_plane:
            self.add(waiting, marker(GREY, "circle-open", self.size - 1), "to come")
            self.add(lost, marker(RED, "x", self.size), "no result")
        else:
            for scenario in lost[:_MAX_RULES]:
                self.figure.rule("x", float(scenario.point[0]), RED)
            caption += " Dashed lines mark scenarios without a result." * bool(lost)
            caption += errors_note(results)
        if (count := len(results.study.factors)) > 2:
            caption += f" The axes are 2 of the {count:,} factors."
        caption += results.sample_note(len(results.scenarios))
        return Chart(title=title, caption=caption.strip(), plot=self.figure.plot())


def standard_errors(results: ResponseResults, scenarios: Sequence[Scenario]) -> Ends | None:
    """One standard error to either side, for scenarios that all have an estimate."""
    data = results.data
    if not np.isfinite(data.variances).any():
        return None
    rows = np.searchsorted(data.scenarios, [each.number for each in scenarios])
    errors = np.sqrt(data.variances[rows])
    return data.estimates[rows] - errors, data.estimates[rows] + errors


def errors_note(results: ResponseResults) -> str:
    return " Whiskers reach one standard error." * bool(np.isfinite(results.data.variances).any())


def design_map(results: ResponseResults) -> list[Block]:
    """The scenarios, coloured by their results."""
    drawn = ScenarioMap(results)
    if not (results.scenarios if drawn.is_plane else drawn.done):
        return []
    style = marker(size=drawn.size)
    if not drawn.is_plane:
        drawn.add(drawn.done, style, "")
        return [drawn.chart("Results", "")]
    drawn.add(drawn.done, shaded(style, results.data.estimates, results.response.name), "")
    return [drawn.chart("Scenarios", "Colour shows the result." if drawn.done else "")]


def by_factor(results: ResponseResults) -> list[Block]:
    """The response against each factor, whatever the others were."""
    count = len(results.study.factors)
    if count == 1 or not len(results.data):
        return []
    done = [each for each in results.scenarios if each.number in results.estimates]
    shown = thinned(done, _MAX_IN_A_PANEL)
    columns = results.ranked_columns[:_MAX_PANELS] if count > _MAX_PANELS else range(count)
    caption = "The other factors vary too."
    if any(_has_few_levels(results, column) for column in columns):
        caption += " Lines join the means."
    caption += text.truncation_note(len(columns), count, "factors, the most closely related first")
    if len(shown) < len(done) or len(results.scenarios) < results.snapshot.row.scenario_count:
        caption += results.sample_note(len(shown))
    return [
        Panels(
            title=f"{text.shorten(results.response.name, 60)} against each factor",
            caption=caption,
            plots=[_panel(results, shown, column) for column in columns],
        )
    ]


def _has_few_levels(results: ResponseResults, column: int) -> bool:
    values = results.data.points[:, column]
    return 1 < len(np.unique(values)) <= min(_FEW_LEVELS, len(values) // 2)


def _panel(results: ResponseResults, shown: Sequence[Scenario], column: int) -> Plot:
    factor, data = results.study.factors[column], results.data
    figure = Figure(factor_axis(factor, 28), axis(""), height=200)
    if _has_few_levels(results, column):
        levels, groups = np.unique(data.points[:, column], return_inverse=True)
        means = np.bincount(groups, data.estimates / np.bincount(groups)[groups])
        figure.line(levels, means, ORANGE)
    figure.dots(
        [float(each.point[column]) for each in shown],
        [results.estimates[each.number] for each in shown],
        marker(BLUE, size=7 if len(shown) <= 100 else 5) | {"opacity": 0.8},
        hover=[results.describe(each, [column]) for each in shown],
    )
    return figure.plot()
