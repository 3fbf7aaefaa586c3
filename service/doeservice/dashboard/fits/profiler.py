"""What if: the prediction at one point, and along each factor through it."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Plot
from doeservice.dashboard.figure import BLUE, RED, Figure, axis, factor_axis, marker
from doeservice.dashboard.fits.curves import predicted_curve
from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats, Name, Options, Report
from doeservice.engine.decisions.base import FittedCurve, FittedMetamodel
from doeservice.engine.decisions.domain import middle
from doeservice.engine.decisions.main_effects import grid_of, reachable_grid
from doeservice.engine.metamodels.predictor import Predictions
from doeservice.engine.sampling.projection import centered, rebalance, with_factor_at
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.factors import Factor
from doeservice.engine.study.space import Space
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.metamodels import fitting, predictions
from doeservice.experiments.workload import workload

PANELS_AT_ONCE = 12
CURVE_POINTS = 61
_SLIDER_STEPS = 101


class Slider(Report):
    """Values are as the engine holds them, with a categorical level as its number."""

    factor: str
    values: list[float]
    levels: list[str] | None
    start: float
    is_whole: bool


class ProfileRequest(Options):
    factors: list[Name] = Field(min_length=1, max_length=PANELS_AT_ONCE)
    # Factors that are left out stay in the middle.
    at: dict[Name, float] = {}
    # The factor that was moved last. The others in an equality with it take up the rest.
    moved: Name | None = None
    # The plots cover at least this much of the response, so that they keep still while one slides.
    span: Annotated[list[float], Field(max_length=2)] = []


class Profile(Report):
    prediction: str
    interval: str
    warnings: list[str] = []
    plots: list[Plot]
    # Where the factors in equalities have ended up.
    tied: dict[str, float] = {}


def slider(space: Space, column: int) -> Slider:
    factor = space.factors[column]
    values = [_rounded(factor, value) for value in grid_of(space, column, _SLIDER_STEPS).tolist()]
    return Slider(
        factor=factor.name,
        values=list(dict.fromkeys(values)),
        levels=list(map(text.level, factor.levels)) if factor.levels else None,
        start=_rounded(factor, float(middle(Space([factor]))[0])),
        is_whole=factor.type in ("integer", "categorical"),
    )


def _rounded(factor: Factor, value: float) -> float:
    """0.3 rather than 0.30000000000000004, and never past a bound."""
    low, high = factor.bounds
    if factor.type != "continuous" or value in (low, high):
        return value
    if factor.scale == "linear" and abs(value) < 1e-9 * (high - low):
        value = 0.0
    return min(max(float(f"{value:.{text.digits_between(low, high)}g}"), low), high)


def point_at(region: Region, values: Mapping[str, float], last: str | None = None) -> Floats:
    """The point (k,) with these values, as far as the equalities allow. The `last` one prevails."""
    space = region.space
    point = centered(region, middle(space))
    for name, value in values.items():
        column = space.column(name)
        low, high = space.factors[column].bounds
        must_be_whole = space.is_discrete[column] and not space.is_ordered[column]
        if not low <= value <= high or (must_be_whole and not value.is_integer()):
            kind = "a whole number" if must_be_whole else "a number"
            ends = f"{text.number(low, 12)} to {text.number(high, 12)}"
            raise InputError(f"{name!r} takes {kind} from {ends}.", ("at", name))
        point[column] = value
    names, points = np.array(space.names, dtype=object), point[None]
    for movable in (~np.isin(names, list(values)), names != last, np.ones(len(space), dtype=bool)):
        points = rebalance(region, points, movable)
    return np.asarray(points[0])


def _workload_of_profile(
    context: Context, caller: Caller, id: str, request: ProfileRequest
) -> float:
    scenario_count = fitting.look_up(context, caller, id).scenario_count
    along = predictions.prediction_workload(scenario_count, len(request.factors) * CURVE_POINTS)
    return max(along, predictions.workload_of_points(context, caller, id, 1))


@workload(_workload_of_profile)
def read(context: Context, caller: Caller, id: str, request: ProfileRequest) -> Profile:
    metamodel = predictions.load_any(context, caller, id)
    space, region = metamodel.study.space, metamodel.study.region
    point = point_at(region, request.at, request.moved)
    if isinstance(metamodel, FittedCurve):
        profile = _whole_curve(metamodel, point, request)
    else:
        profile = _along_factors(metamodel, point, request)

    warnings = []
    if metamodel.extent.extrapolates(point[None])[0]:
        cause = metamodel.extent.explain(point[None])
        warnings.append(
            f"This point lies outside the data, where the interval may not hold: {cause}."
        )
    if not region.contains(point):
        warnings.append("This point breaks a constraint.")
    if metamodel.predictor.statistic == "median":
        warnings.append("The model predicts the median of the runs, not their mean.")
    tied = {
        space.names[column]: float(point[column])
        for column in np.flatnonzero(region.equalities.involves)
    }
    return profile.model_copy(update={"warnings": warnings, "tied": tied})


def _whole_curve(metamodel: FittedCurve, point: Floats, request: ProfileRequest) -> Profile:
    """The one plot is the predicted series, and the readout gives its highest value."""
    index, curve = metamodel.predictor.index, metamodel.predictor.predict(point[None], 0.95)
    curve = Predictions(*(part[0] for part in curve))
    top = int(np.nan_to_num(curve.mean, nan=-np.inf).argmax())
    interval = text.interval(curve.ci_low[top], curve.ci_high[top])
    return Profile(
        prediction=text.number(curve.mean[top]),
        interval=f"at its highest, at {text.number(index[top], 6)}; 95% interval: {interval}",
        plots=[predicted_curve(index, curve, metamodel.response, _span(request.span, [curve]))],
    )


def _along_factors(metamodel: FittedMetamodel, point: Floats, request: ProfileRequest) -> Profile:
    space, region = metamodel.study.space, metamodel.study.region
    here = metamodel.predictor.predict(point[None], 0.95)
    curves = []
    for column in map(space.column, request.factors):
        grid = np.union1d(reachable_grid(region, column, CURVE_POINTS), point[column])
        points = with_factor_at(region, np.tile(point, (len(grid), 1)), column, grid)
        curves.append((column, grid, metamodel.predictor.predict(points, 0.95)))
    span = _span(request.span, [curve for _, _, curve in curves])
    mean, _, low, high = (float(part[0]) for part in here)
    is_known = np.isfinite([low, high]).all()
    # With fewer digits than its interval, the prediction could seem to lie outside it.
    digits = max(text.digits_between(*span) if span else 4, text.interval_digits(low, high))
    return Profile(
        prediction=text.number(mean, digits),
        interval=f"95% interval: {text.interval(low, high)}" if is_known else "It has no interval.",
        plots=[
            _panel(space.factors[column], grid, curve, (point[column], mean), span)
            for column, grid, curve in curves
        ],
    )


def _span(min_span: Sequence[float], curves: Sequence[Predictions]) -> list[float] | None:
    parts = [part for curve in curves for part in (curve.mean, curve.ci_low, curve.ci_high)]
    heights = [each for each in np.concatenate([min_span, *parts]).tolist() if abs(each) < 1e300]
    if not heights:
        return None
    low, high = min(heights), max(heights)
    margin = 0.04 * (high - low) if high - low > 1e-12 * abs(high) else 0.01 * abs(high) or 1.0
    return [low - margin, high + margin]


def _panel(
    factor: Factor,
    grid: Floats,
    curve: Predictions,
    here: tuple[float, float],
    span: list[float] | None,
) -> Plot:
    x = factor_axis(factor, 28) | {"fixedrange": True}
    if factor.levels is None:
        ends = np.log10(factor.bounds) if factor.scale == "log" else factor.bounds
        x["range"] = [float(end) for end in ends]
    figure = Figure(x, axis("", range=span, fixedrange=True, zeroline=False), height=210)
    tips = [
        [f"At {text.setting(factor, value)}: {text.number(mean, 5)}", text.interval(low, high)]
        for value, mean, _, low, high in np.column_stack([grid, *curve]).tolist()
    ]
    if factor.levels is None:
        figure.band(grid, (curve.ci_low, curve.ci_high))
        figure.line(grid, curve.mean)
        figure.dots(grid, curve.mean, marker(BLUE) | {"opacity": 0}, hover=tips)
    else:
        figure.dots(grid, curve.mean, marker(), hover=tips, y_ends=(curve.ci_low, curve.ci_high))
    figure.rule("y", float(here[1]))
    figure.dots([here[0]], [here[1]], marker(RED, "diamond", 12))
    return figure.plot()
