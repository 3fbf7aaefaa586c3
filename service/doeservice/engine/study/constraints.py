"""Linear constraints on the factors, and the region that they leave."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import Bounds, LinearConstraint, milp

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Booleans, Floats, Number, Options
from doeservice.engine.study.space import Space

# The rounding error allowed, relative to the size of a constraint's terms, so that 0.1 + 0.2 <= 0.3
# holds.
_ROUNDING = 8 * EPSILON
# A region thinner than this share of the continuous factors' ranges counts as flat.
_MIN_THICKNESS = 1e-6
_MAX_SEARCH_NODES = 2_000


class Constraint(Options):
    """low <= the sum of coefficient × factor <= high, in natural units."""

    coefficients: dict[str, Number] = Field(
        min_length=1, description="By factor name.", examples=[{"a": 1, "b": 1}]
    )
    low: Number | None = Field(default=None, description="The smallest sum.", examples=[0])
    high: Number | None = Field(default=None, description="The largest sum.", examples=[1])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low is None and self.high is None:
            raise InputError("A constraint needs low, high or both.", ("high",))
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise InputError(
                "A constraint needs low below high. For an equality, drop one of its factors and "
                "let the simulator work that one out from the others.",
                ("low",),
            )
        if not any(self.coefficients.values()):
            raise InputError("A constraint needs a coefficient other than 0.", ("coefficients",))
        return self


class Region:
    """The points with ``matrix @ point <= limits``: one row for each side of each constraint."""

    def __init__(self, space: Space, constraints: Sequence[Constraint]) -> None:
        self.space = space
        rows, limits = [], []
        self._sources: list[tuple[int, Constraint]] = []
        for position, constraint in enumerate(constraints):
            row = _row(space, constraint, position)
            for sign, bound in ((1, constraint.high), (-1, constraint.low)):
                if bound is not None:
                    rows.append(sign * row)
                    limits.append(sign * bound)
                    self._sources.append((position, constraint))
        self.matrix: Floats = np.array(rows, dtype=float).reshape(-1, len(space))
        self.limits: Floats = np.array(limits, dtype=float)
        # Whether a factor is in a constraint, shape (k,). The others are independent of the rest.
        self.is_constrained_factor: Booleans = np.asarray(self.matrix.any(axis=0))

    def contains(self, points: Floats) -> Booleans:
        """Whether points (..., k) meet the constraints, up to rounding. Bounds are not checked."""
        rounding = _ROUNDING * (np.abs(points) @ np.abs(self.matrix.T))
        return np.asarray((points @ self.matrix.T <= self.limits + rounding).all(axis=-1))

    def inner_point(self) -> Floats:
        """A feasible point (k,) far from the edges, or an `InputError` if there is no room.

        It is the centre of the largest ball that fits, with the continuous factors scaled to
        [0, 1] (the Chebyshev centre) and the others at whole values.
        """
        space = self.space
        self._check_each()
        is_continuous = ~space.is_discrete
        scales = np.where(is_continuous, space.high - space.low, 1.0)
        matrix, limits = self.matrix * scales, self.limits - self.matrix @ space.low
        sizes = np.abs(matrix).max(axis=1, initial=0)
        matrix, limits = matrix / sizes[:, None], limits / sizes

        # The last variable is the ball's radius, which also keeps clear of the bounds.
        is_involved = is_continuous & matrix.any(axis=0)
        box = np.eye(len(space))[is_involved]
        faces = np.vstack([matrix, box, -box])
        face_norms = np.linalg.norm(faces[:, is_continuous], axis=1)
        face_limits = np.concatenate([limits, np.ones(len(box)), np.zeros(len(box))])
        widths = (space.high - space.low) / scales
        best = milp(
            np.append(np.zeros(len(space)), -1.0),
            integrality=np.append(space.is_discrete, False).astype(int),
            bounds=Bounds(0, np.append(widths, 0.5)),
            constraints=LinearConstraint(np.column_stack([faces, face_norms]), ub=face_limits),
            options={"node_limit": _MAX_SEARCH_NODES, "mip_rel_gap": 0.2},
        )
        if best.x is None or best.x[-1] < _MIN_THICKNESS:
            raise InputError(
                "Together the constraints leave no room within the factors' bounds. Loosen or "
                "drop one of them, or widen the bounds.",
                ("constraints",),
            )
        shares = np.where(is_continuous & ~is_involved, 0.5, best.x[:-1])
        point: Floats = space.low + scales * np.where(is_continuous, shares, np.round(shares))
        return point.clip(space.low, space.high)

    def _check_each(self) -> None:
        """A constraint that cannot be met even on its own gets a message with numbers in it."""
        at_bounds = np.stack([self.matrix * self.space.low, self.matrix * self.space.high])
        min_sums, max_sums = at_bounds.min(axis=0).sum(axis=1), at_bounds.max(axis=0).sum(axis=1)
        for row in np.flatnonzero(min_sums > self.limits + _ROUNDING * np.abs(self.limits)):
            position, constraint = self._sources[row]
            name, coefficient = next(item for item in constraint.coefficients.items() if item[1])
            is_high = self.matrix[row, self.space.columns[name]] == coefficient
            ends = (min_sums[row], max_sums[row]) if is_high else (-max_sums[row], -min_sums[row])
            field = "high" if is_high else "low"
            raise InputError(
                f"No scenario meets this constraint: within the bounds its sum runs from "
                f"{ends[0] + 0:.6g} to {ends[1] + 0:.6g}. Move {field} into that range, or widen "
                "the bounds.",
                ("constraints", position, field),
            )


def _row(space: Space, constraint: Constraint, position: int) -> Floats:
    row = np.zeros(len(space))
    for name, coefficient in constraint.coefficients.items():
        try:
            column = space.column(name)
            if space.is_categorical[column]:
                raise InputError(f"Factor {name!r} is categorical, so it cannot be in a sum.")
        except InputError as error:
            raise error.within("constraints", position, "coefficients", name) from None
        row[column] = coefficient
    return row
