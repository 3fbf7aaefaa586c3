"""Every combination of the factors' levels (Kleijnen 1997, §4.5)."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import WHOLE, Floats
from doeservice.engine.designs.base import Design, OneShotDesign
from doeservice.engine.designs.two_level import (
    CenterPoints,
    center_rows,
    check_two_levels,
    measured_design,
)
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

_LevelCount = Annotated[int, Field(ge=2, le=10**9), WHOLE]
# This exceeds every limit, so a larger size need not be computed exactly.
_MAX_COUNTED_SIZE = 10**22
_MAX_QUICK_VALUES = 20_000


class FullFactorial(OneShotDesign):
    """Run every combination of levels. It confounds nothing, and suits only a few factors."""

    method: Literal["full_factorial"] = Field(
        default="full_factorial", description="The design method.", examples=["full_factorial"]
    )
    levels: _LevelCount | dict[str, _LevelCount] = Field(
        default=2,
        description=(
            "How many evenly spaced values a factor takes from low to high: one number, or "
            "`{factor: number}`, where a factor that is left out has 2. A categorical factor takes "
            "all its levels. One number gives a discrete factor at most all its values. Unless "
            "you say otherwise, a factor with `values` takes them all."
        ),
        examples=[3],
    )
    center_points: CenterPoints = 0

    def with_defaults(self, study: Study) -> Self:
        for name, count in self.levels.items() if isinstance(self.levels, dict) else ():
            try:
                _check_count(study.space, name, count)
            except InputError as error:
                raise error.within("design", "levels", name) from None
        if self.center_points:
            check_two_levels(study.space, "A design with center_points", self.center_points)
            return self
        listed = {each.name: len(each.values) for each in study.factors if each.values}
        if listed and isinstance(self.levels, dict):
            return self.model_copy(update={"levels": listed | self.levels})
        if listed and "levels" not in self.model_fields_set:
            return self.model_copy(update={"levels": listed})
        return self

    def resolve(self, study: Study, limits: Limits) -> Self:
        self.with_defaults(study)
        try:
            return super().resolve(study, limits)
        except InputError as error:
            advice = "fractional_factorial, optimal and latin_hypercube need far fewer runs."
            raise InputError(f"{error} {advice}", error.location) from None

    def size(self, study: Study) -> int:
        size = 1
        for count in self._counts(study.space):
            size = min(size * count, _MAX_COUNTED_SIZE)
        return size + self.center_points

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return self.size(study) * len(study.space) > _MAX_QUICK_VALUES

    def build(self, study: Study) -> Design:
        space, counts = study.space, self._counts(study.space)
        values = [_values(space, column, count) for column, count in enumerate(counts)]
        # In standard order, the first factor changes fastest.
        grids = np.meshgrid(*values, indexing="ij", copy=False)
        points = np.column_stack([grid.ravel(order="F") for grid in grids])
        points = np.vstack([points, space.from_coded(center_rows(space, self.center_points))])
        return measured_design(study, points, has_center=self.center_points > 0)

    def _counts(self, space: Space) -> list[int]:
        levels = self.levels
        wanted = [
            levels.get(name, 2) if isinstance(levels, dict) else levels for name in space.names
        ]
        level_count = space.level_counts
        return [
            int(each)
            for each in np.where(space.is_categorical, level_count, np.minimum(wanted, level_count))
        ]


def _check_count(space: Space, name: str, count: int) -> None:
    column = space.column(name)
    level_count = space.level_counts[column]
    if space.is_categorical[column] and count != level_count:
        raise InputError(
            f"Factor {name!r} is categorical, so it takes all its {level_count:,.0f} levels. "
            "Leave it out here, or change its own list of levels."
        )
    if count > level_count:
        raise InputError(
            f"Factor {name!r} has only {level_count:,.0f} values; ask for no more than that."
        )


def _values(space: Space, column: int, count: int) -> Floats:
    """`count` ascending values of one factor, evenly spaced in coded units."""
    alone = Space([space.factors[column]])
    steps = np.arange(count)
    values = alone.from_coded((2 * steps / (count - 1) - 1)[:, None])[:, 0]
    if not space.is_discrete[column]:
        return values
    # Several levels may round to one value, so later ones move up, or at the top earlier ones down.
    grid = space.factors[column].grid
    offsets = np.maximum.accumulate(grid.position(values) - steps)
    return grid.at(np.minimum(offsets, grid.last - steps[-1]) + steps)
