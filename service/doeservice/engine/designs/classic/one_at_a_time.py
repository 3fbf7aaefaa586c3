"""Change one factor at a time from a base scenario (Kleijnen 1997, §4.2)."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.base import Design, OneShotDesign
from doeservice.engine.designs.measuring import measure
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import Space


class OneAtATime(OneShotDesign):
    """Run a base scenario, then move each factor alone to low and high, or to its other levels.

    Easy to explain, but blind to interactions, and less precise than a Plackett-Burman design.
    """

    method: Literal["one_at_a_time"] = Field(
        default="one_at_a_time", description="The design method.", examples=["one_at_a_time"]
    )
    base: Literal["low", "center", "high", "nominal"] | dict[str, Value] = Field(
        default="low",
        description=(
            "The base scenario: a word, or a value for every factor. From `low` or `high` a factor "
            "takes one more scenario, and from inside its range two, which show curvature. A "
            "category's `center` is its first level. Left out, it is `nominal` if every factor has "
            "a nominal value."
        ),
        examples=["center"],
    )

    def with_defaults(self, study: Study) -> Self:
        self._base_point(study.space)
        if "base" not in self.model_fields_set and not np.isnan(study.space.nominal()).any():
            return self.model_copy(update={"base": "nominal"})
        return self

    def size(self, study: Study) -> int:
        space, base = study.space, self._base_point(study.space)
        is_inside = (space.low < base) & (base < space.high)
        return 1 + int(np.where(space.is_categorical, space.level_counts - 1, 1 + is_inside).sum())

    def build(self, study: Study) -> Design:
        space, base = study.space, self._base_point(study.space)
        moves = [
            (column, value)
            for column, factor in enumerate(space.factors)
            for value in (range(len(factor.levels)) if factor.levels else factor.bounds)
            if value != base[column]
        ]
        points = np.tile(base, (1 + len(moves), 1))
        for row, (column, value) in enumerate(moves, start=1):
            points[row, column] = value
        return Design(points, *measure(space, points))

    def _base_point(self, space: Space) -> Floats:
        if isinstance(self.base, str) and self.base != "nominal":
            center = np.where(space.is_categorical, space.low, space.center())
            return {"low": space.low, "center": center, "high": space.high}[self.base]
        try:
            if isinstance(self.base, str):
                return _nominal_point(space)
            base = np.array(space.parse(self.base), dtype=float)
            space.check_allowed(base.tolist())
        except InputError as error:
            raise error.within("design", "base") from None
        for column in np.flatnonzero((base < space.low) | (base > space.high)):
            name = space.names[column]
            raise InputError(
                f"The base value of {name!r} is outside its bounds. Use one from "
                f"{space.low[column]:g} to {space.high[column]:g}, or widen the bounds.",
                ("design", "base", name),
            )
        return base


def _nominal_point(space: Space) -> Floats:
    if missing := [each.name for each in space.factors if each.nominal is None]:
        raise InputError(
            f"There is no `nominal` value for {listing(missing)}. Give every factor one, or choose "
            "another base."
        )
    return space.nominal()
