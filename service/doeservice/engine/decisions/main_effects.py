"""Numbers for plots: the main effect of each factor, and a slice through two."""

from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import WHOLE, Floats, Name, Options, Report
from doeservice.engine.decisions.base import Answer, FittedMetamodel, in_working_unit, reported
from doeservice.engine.decisions.domain import columns_named, even_sample, held_values, middle
from doeservice.engine.decisions.sensitivity import ignored_constraints
from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import Space

_DRAWS = 512
_MAX_GRID_POINTS = 101


class _GridRequest(Options):
    grid_points: Annotated[int, Field(ge=2, le=_MAX_GRID_POINTS), WHOLE] = Field(
        default=21,
        description="Values from low to high on each factor's scale. Categories are all taken.",
        examples=[21],
    )


class MainEffectsRequest(_GridRequest):
    """Which curves to compute."""

    model_config = ConfigDict(json_schema_extra={"examples": [{}]})

    factors: Annotated[list[Name], Field(min_length=1)] | None = Field(
        default=None, description="Left out, all of them.", examples=[["traffic"]]
    )

    def predictions(self, factor_count: int) -> int:
        return _DRAWS * self.grid_points * (len(self.factors or ()) or factor_count)


class MainEffectCurve(Report):
    """The prediction against one factor, averaged over the others' distributions."""

    factor: str
    values: list[Value]
    mean: list[float | None] = Field(description="One for each value.")
    std: list[float | None] = Field(description="The spread that the other factors leave.")


class MainEffects(Answer):
    """One curve for each factor."""

    curves: list[MainEffectCurve]


class SliceRequest(_GridRequest):
    """Two factors to vary on a grid, and where to hold the others."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"factors": ["traffic", "servers"]}]})

    factors: list[Name] = Field(
        min_length=2,
        max_length=2,
        description="The first runs down the rows, the second along them.",
        examples=[["traffic", "servers"]],
    )
    fixed: dict[Name, Value] = Field(
        default={},
        description="For the others. Left out, the middle of the range, or the first level.",
        examples=[{"rule": "FIFO"}],
    )

    def predictions(self, factor_count: int) -> int:
        # A standard error costs about ten predictions.
        return 10 * self.grid_points**2


class Slice(Answer):
    """Each table has a row for each of `rows`, with an entry for each of `columns`."""

    rows: list[Value] = Field(description="The values of the first factor.")
    columns: list[Value] = Field(description="The values of the second factor.")
    held: dict[str, Value] = Field(description="The values of the other factors.")
    predicted: list[list[float | None]]
    std_error: list[list[float | None]]
    feasible: list[list[bool]] = Field(description="Whether the constraints hold.")
    extrapolated: list[list[bool]]


def trace_main_effects(subject: FittedMetamodel, wanted: MainEffectsRequest) -> MainEffects:
    space = subject.study.space
    columns = columns_named(space, wanted.factors or space.names, "factors")
    grids = [grid_of(space, column, wanted.grid_points) for column in columns]
    mend = "Ask for fewer factors or grid points."
    subject.afford(_DRAWS * sum(map(len, grids)), mend, ("factors",))
    rng = generator(subject.study.seed, "main effects")
    sample = Marginals(space).points(even_sample(_DRAWS, len(space), rng))

    curves, seen, averages = [], [], []
    for column, grid in zip(columns, grids, strict=True):
        is_varied = np.arange(len(space)) == column
        rows = [subject.predictor.means(np.where(is_varied, value, sample)) for value in grid]
        unit, values = in_working_unit(np.array(rows))
        averages.append(unit * values.mean(axis=1))
        seen.append(np.where(is_varied, np.resize(grid, _DRAWS)[:, None], sample))
        curves.append(
            MainEffectCurve(
                factor=space.names[column],
                values=_shown(space, column, grid),
                mean=reported(averages[-1]),
                std=reported(unit * values.std(axis=1)),
            )
        )
    points = np.vstack(seen)
    warnings = subject.doubts_at(points, np.concatenate(averages))
    warnings += ignored_constraints(subject, points)
    return MainEffects(**subject.answer(warnings), curves=curves)


def predict_slice(subject: FittedMetamodel, wanted: SliceRequest) -> Slice:
    space = subject.study.space
    first, second = columns_named(space, wanted.factors, "factors")
    for name in wanted.factors:
        if name in wanted.fixed:
            raise InputError(f"The slice varies {name!r}, so it cannot be fixed.", ("fixed", name))
    rows, columns = (grid_of(space, column, wanted.grid_points) for column in (first, second))
    shape = (len(rows), len(columns))
    if shape[0] * shape[1] > _MAX_GRID_POINTS**2:
        raise InputError(
            f"A slice has up to {_MAX_GRID_POINTS**2:,} points, and this one is {shape[0]} by "
            f"{shape[1]}. Ask for fewer grid points, or for predictions.",
            ("factors",),
        )
    held = held_values(space, wanted.fixed)
    base = np.where(np.isnan(held), middle(space), held)
    points = np.tile(base, (shape[0] * shape[1], 1))
    points[:, first], points[:, second] = np.repeat(rows, shape[1]), np.tile(columns, shape[0])
    predicted = subject.predictor.predict(points, 0.95)
    inputs = space.inputs(base.tolist())
    return Slice(
        **subject.answer(subject.doubts_at(points, predicted.mean)),
        rows=_shown(space, first, rows),
        columns=_shown(space, second, columns),
        held={name: value for name, value in inputs.items() if name not in wanted.factors},
        predicted=[reported(row) for row in predicted.mean.reshape(shape)],
        std_error=[reported(row) for row in predicted.std_error.reshape(shape)],
        feasible=subject.study.region.contains(points).reshape(shape).tolist(),
        extrapolated=subject.coverage.extrapolates(points).reshape(shape).tolist(),
    )


def grid_of(space: Space, column: int, count: int) -> Floats:
    if space.is_categorical[column] or space.level_counts[column] <= count:
        return np.asarray(space.low[column] + np.arange(space.level_counts[column]))
    alone = Space([space.factors[column]])
    return np.unique(alone.from_coded(np.linspace(-1, 1, count)[:, None]))


def _shown(space: Space, column: int, grid: Floats) -> list[Value]:
    return [space.factors[column].to_value(number) for number in grid.tolist()]
