"""From a two-level core to a central composite design: Kleijnen (1997), §4.6."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.schema import MAX_NUMBER, Booleans, Floats, Integers
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.measuring import measure, rotatability
from doeservice.engine.designs.two_level import center_rows, off_center_warnings, run_once_warnings
from doeservice.engine.study import Study
from doeservice.engine.study.grids import MAX_INTEGER
from doeservice.engine.study.space import Space

AxialRule: TypeAlias = Literal["rotatable", "orthogonal", "face_centered"]
AxialNumber = Annotated[float, Field(ge=0.01, le=100)]


def axial_distance_of(
    choice: AxialRule | float, space: Space, core_size: int, center_points: int
) -> float:
    """The distance α for a core of F scenarios, in a design of N.

    Rotatable is α⁴ = F. The squares are uncorrelated, or orthogonal, at α² = (√(FN) - F) / 2.
    """
    if choice == "rotatable":
        return float(core_size**0.25)
    if choice == "orthogonal":
        size = core_size + 2 * int((space.level_counts > 2).sum()) + center_points
        return float(np.sqrt((np.sqrt(core_size * size) - core_size) / 2))
    return 1.0 if choice == "face_centered" else choice


@dataclass(frozen=True)
class AxialPoints:
    """The axial and centre points, and where they put the core. Categorical factors get none."""

    space: Space
    distance: float
    beyond_bounds: bool
    center_points: int

    def __post_init__(self) -> None:
        if not self._has_axis.any():
            raise InputError(
                "A central composite design needs a numeric factor with three values or more. "
                "Without one there is no curvature to estimate, and resolution 5 is enough.",
                ("factors",),
            )
        if self._reach > 1 and (is_confined := self.space.is_ordered & self._has_axis).any():
            raise InputError(
                f"The axial points would lie beyond the values of {self._names(is_confined)}. "
                "Keep within the bounds, or give low and high without `values` or `step`.",
                ("design",),
            )
        largest = np.where(self.space.is_discrete & ~self.space.is_ordered, MAX_INTEGER, MAX_NUMBER)
        if (is_too_far := np.abs(self._levels(self._reach)).max(axis=0) > largest).any():
            raise InputError(
                f"The axial points of {self._names(is_too_far)} are too large to compute with. "
                "Lower axial_distance, or keep within the bounds.",
                ("design", "axial_distance"),
            )

    @property
    def size(self) -> int:
        return 2 * len(self._axes) + self.center_points

    def around(self, study: Study, core: Floats) -> Design:
        """The design of the `core` (F, k) of ±1, then the axial points, then the centre points."""
        space, axes = self.space, self._axes
        low, high = self._levels(self._core_reach)
        middles = space.from_coded(center_rows(space, len(axes) + self.center_points))
        axial = np.repeat(middles[: len(axes)], 2, axis=0)
        ends = self._levels(self._reach)[:, axes]
        axial[np.arange(len(axial)), np.repeat(axes, 2)] = ends.T.ravel()
        points = np.vstack([np.where(core > 0, high, low), axial, middles[len(axes) :]])

        properties, unmeasured = measure(space, points)
        share = rotatability(space.to_coded(points)[:, self._has_axis])
        if share is None:
            unmeasured.append("The design is too large for its rotatability to be measured.")
        warnings = self._level_warnings()
        warnings += run_once_warnings(study, len(points), properties.distinct_scenarios)
        is_singular = properties.estimable and properties.estimable.quadratic is False
        if is_singular and not self.center_points:
            warnings.append("Without a centre point, this design cannot estimate all the squares.")
        measures = {"axial_distance": self.distance, "rotatability": share}
        return Design(points, properties.model_copy(update=measures), warnings + unmeasured)

    @property
    def _has_axis(self) -> Booleans:
        return self.space.level_counts > 2

    @property
    def _axes(self) -> Integers:
        """The factors that get axial points. Those of a lone factor may be in the core already."""
        axes = np.flatnonzero(self._has_axis)
        is_core = np.array_equal(self._levels(self._reach), self._levels(self._core_reach))
        return axes[:0] if len(axes) == 1 and is_core else axes

    @property
    def _reach(self) -> float:
        """The coded value of the axial points."""
        return self.distance if self.beyond_bounds else min(self.distance, 1.0)

    @property
    def _core_reach(self) -> float:
        return self._reach / self.distance

    def _levels(self, reach: float) -> Floats:
        """Each factor's values (2, k) at -reach and +reach.

        Discrete factors keep clear of the centre, and evenly spaced ones stay symmetric.
        """
        space = self.space
        reaches = np.where(self._has_axis, reach, 1.0)
        low, center, high = space.from_coded(np.outer([-1, 0, 1], reaches))
        is_rounded = space.is_discrete & self._has_axis
        high = np.where(is_rounded, np.maximum(high, space.shifted(center, 1)), high)
        low = np.where(is_rounded, np.minimum(low, space.shifted(center, -1)), low)
        is_even = ~space.is_log & np.array([each.values is None for each in space.factors])
        mirrored = space.shifted(
            space.low, space.to_positions(space.high) - space.to_positions(high)
        )
        low = np.where(is_rounded & is_even, mirrored, low)
        return np.array([low, high])

    def _level_warnings(self) -> list[str]:
        space, warnings = self.space, off_center_warnings(self.space)
        is_moved = np.zeros(len(space), dtype=bool)
        for reach in (self._core_reach, self._reach):
            errors = space.to_coded(self._levels(reach)) - [[-reach], [reach]]
            is_moved |= (np.abs(errors) > 1e-9).any(axis=0)
        if (is_moved := is_moved & space.is_discrete & self._has_axis).any():
            warnings.append(
                f"The levels of {self._names(is_moved)} are rounded to allowed values, so the "
                "axial distance holds only roughly. The other properties allow for that."
            )
        if (is_flat := ~self._has_axis & ~space.is_categorical).any():
            warnings.append(
                f"With only two values, {self._names(is_flat)} can have no squared term. "
                "Declare such a factor by its `levels`, and a quadratic leaves that term out."
            )
        if self._reach > 1:
            warnings.append(
                f"The axial points lie outside the bounds, at ±{self._reach:.4g} coded."
            )
        return warnings

    def _names(self, chosen: Booleans) -> str:
        return listing(self.space.names[column] for column in np.flatnonzero(chosen))
