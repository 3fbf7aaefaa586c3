"""Linear constraints on the factors, and the region that they leave."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from doeservice.engine.core.errors import InputError, listing
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import Booleans, Floats, Number, Options
from doeservice.engine.study.equalities import Equalities
from doeservice.engine.study.space import Space

# The rounding error allowed, relative to the size of a constraint's terms, so that 0.1 + 0.2 <= 0.3
# holds.
_ROUNDING = 8 * EPSILON
# An equality has no inside to step back into, so it allows for the rounding of a few operations.
_EQUALITY_ROUNDING = 1e-13
# Two decimals of a share between 0 and 1 can be off by this much. What users type or observe may
# miss an equality by that, as three shares of 0.33 do.
MAX_TYPED_ROUNDING = 0.005
# A region thinner than this share of the continuous factors' ranges counts as flat.
_MIN_THICKNESS = 1e-6
_MAX_SEARCH_NODES = 2_000


class Constraint(Options):
    """Limits on the sum of coefficient × factor in natural units, or the value that it equals."""

    coefficients: dict[str, Number] = Field(
        min_length=1, description="By factor name.", examples=[{"a": 1, "b": 1}]
    )
    low: Number | None = Field(default=None, description="The smallest sum.", examples=[0])
    high: Number | None = Field(default=None, description="The largest sum.", examples=[1])
    equals: Number | None = Field(
        default=None,
        description=(
            "The exact sum, in place of `low` and `high`: 1 for the shares of a mixture. `low` "
            "equal to `high` means the same."
        ),
        examples=[None],
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_limit = self.low is not None or self.high is not None
        if self.equals is None and not has_limit:
            raise InputError("A constraint needs low, high or both, or else equals.", ("high",))
        if self.equals is not None and has_limit:
            raise InputError("A constraint with equals takes no low or high.", ("equals",))
        if self.low is not None and self.high is not None and self.low > self.high:
            raise InputError("A constraint needs low below high, or equal to it.", ("low",))
        if not any(self.coefficients.values()):
            raise InputError("A constraint needs a coefficient other than 0.", ("coefficients",))
        return self

    @property
    def ends(self) -> tuple[float | None, float | None]:
        """The smallest and the largest sum, however they were given."""
        return (self.low, self.high) if self.equals is None else (self.equals, self.equals)

    @property
    def target(self) -> float | None:
        """The exact sum, if this is an equality."""
        low, high = self.ends
        return low if low == high else None

    def is_met_by(self, values: Mapping[str, float]) -> bool:
        """Whether it holds for a user's values. Fractions in an equality may be rounded."""
        terms = {name: self.coefficients[name] * value for name, value in values.items()}
        total, size = sum(terms.values()), sum(map(abs, terms.values()))
        allowed, (low, high) = 1e-12 * size, self.ends
        if self.target is not None:
            allowed += MAX_TYPED_ROUNDING * size * sum(bool(value % 1) for value in values.values())
        return (low is None or total >= low - allowed) and (high is None or total <= high + allowed)


class Region:
    """The points with ``matrix @ point <= limits``: one row for each side of each constraint.

    An equality has two such rows, and is also among the `equalities`.
    """

    def __init__(self, space: Space, constraints: Sequence[Constraint]) -> None:
        self.space = space
        rows, limits = [], []
        self._sources: list[tuple[int, Constraint]] = []
        for position, constraint in enumerate(constraints):
            row = _row(space, constraint, position)
            for sign, bound in zip((1, -1), constraint.ends[::-1], strict=True):
                if bound is not None:
                    rows.append(sign * row)
                    limits.append(sign * bound)
                    self._sources.append((position, constraint))
        self.matrix: Floats = np.array(rows, dtype=float).reshape(-1, len(space))
        self.limits: Floats = np.array(limits, dtype=float)
        # Whether a factor is in a constraint, shape (k,). The others are independent of the rest.
        self.is_constrained_factor: Booleans = np.asarray(self.matrix.any(axis=0))
        self.equalities = equalities_of(space, constraints)
        # Whether a row's sum can change while the equalities hold, shape (m,).
        self.is_varying_row: Booleans = np.asarray(
            self.equalities.substitute(self.matrix).any(axis=1)
        )
        self._tolerances = np.where(self.is_varying_row, 0.0, _tolerances(space, self.matrix))

    def contains(self, points: Floats) -> Booleans:
        """Whether points (..., k) meet the constraints, up to rounding. Bounds are not checked."""
        rounding = _ROUNDING * (np.abs(points) @ np.abs(self.matrix.T)) + self._tolerances
        return np.asarray((points @ self.matrix.T <= self.limits + rounding).all(axis=-1))

    def inner_point(self) -> Floats:
        """A feasible point (k,) far from the edges, or an `InputError` if there is no room.

        It is the centre of the largest ball that fits, with the continuous factors scaled to
        [0, 1] (the Chebyshev centre) and the others at their values. The ball lies within the
        equalities.
        """
        space = self.space
        self._check_each()
        self._check_agreement()
        is_continuous = ~space.is_discrete
        is_listed = np.array([factor.values is not None for factor in space.factors])
        steps = np.array([factor.step or 1.0 for factor in space.factors])
        scales = np.where(is_continuous | is_listed, space.high - space.low, steps)
        matrix, limits = self.matrix * scales, self.limits - self.matrix @ space.low
        sizes = np.abs(matrix).max(axis=1, initial=0)
        matrix, limits = matrix / sizes[:, None], limits / sizes

        # The last variable is the ball's radius, which also keeps clear of the bounds.
        is_involved = is_continuous & matrix.any(axis=0)
        box = np.eye(len(space))[is_involved]
        faces = np.vstack([matrix, box, -box])
        face_norms = np.linalg.norm(faces[:, is_continuous], axis=1)
        if self.equalities:
            along = faces @ self.equalities.projector(scales * is_continuous)
            face_norms = np.linalg.norm(along, axis=1).round(12)
        face_limits = np.concatenate([limits, np.ones(len(box)), np.zeros(len(box))])
        is_counted = space.is_discrete & ~is_listed
        best = _maximize_last(
            scipy.optimize.LinearConstraint(np.column_stack([faces, face_norms]), ub=face_limits),
            np.append(np.where(is_counted, space.level_counts - 1, 1.0), 0.5),
            np.append(is_counted, False),
            {
                column: (space.factors[column].grid.all_values() - space.low[column])
                / scales[column]
                for column in np.flatnonzero(is_listed & self.is_constrained_factor).tolist()
            },
        )
        if best is None or best[-1] < _MIN_THICKNESS:
            raise self._no_room()
        shares = np.where(is_continuous & ~is_involved, 0.5, best[:-1])
        point: Floats = space.low + scales * np.where(is_counted, np.round(shares), shares)
        # The solver meets an equality only to within its own, much wider tolerance.
        point = space.rounded(self.equalities.complete(space.rounded(point)))
        point = point.clip(space.low, space.high)
        if self.equalities and not self.contains(point):
            raise self._no_room()
        return point

    def check_freedom(self) -> None:
        """Refuse equalities that leave a factor only one value, since it then is a constant."""
        space, equalities = self.space, self.equalities
        is_alone = np.count_nonzero(equalities.matrix, axis=1) == 1
        if not is_alone.any():
            return
        columns, values = equalities.dependent[is_alone], equalities.targets[is_alone]
        fixed = [
            f"{space.names[column]!r} at {value + 0:.6g}"
            for column, value in sorted(zip(columns.tolist(), values.tolist(), strict=True))
        ]
        remedy = (
            "That leaves a single scenario. Drop an equality, or widen the bounds."
            if len(columns) == len(space)
            else "Make such a factor a constant, drop an equality, or widen the bounds."
        )
        raise InputError(
            f"The equalities and the bounds fix {', '.join(fixed[:10])}. {remedy}", ("constraints",)
        )

    def _no_room(self) -> InputError:
        is_discrete = self.equalities.involves & self.space.is_discrete
        names = [self.space.names[column] for column in np.flatnonzero(is_discrete)]
        levels = f", at the values that {listing(names)} can take" if names else ""
        return InputError(
            f"Together the constraints leave no room within the factors' bounds{levels}. Loosen "
            "or drop one of them, or widen the bounds.",
            ("constraints",),
        )

    def _check_agreement(self) -> None:
        """A sum that the equalities determine must be one that its own constraint allows."""
        sums = self.matrix @ self.equalities.complete(self.space.low)
        for row in np.flatnonzero(~self.is_varying_row & (sums > self.limits + self._tolerances)):
            raise InputError(
                "This constraint contradicts the other equalities, which already determine its "
                "sum. Correct it, or drop it.",
                ("constraints", self._sources[row][0]),
            )

    def _check_each(self) -> None:
        """A constraint that cannot be met even on its own gets a message with numbers in it."""
        at_bounds = np.stack([self.matrix * self.space.low, self.matrix * self.space.high])
        min_sums, max_sums = at_bounds.min(axis=0).sum(axis=1), at_bounds.max(axis=0).sum(axis=1)
        rounding = _ROUNDING * np.abs(self.limits) + self._tolerances
        for row in np.flatnonzero(min_sums > self.limits + rounding):
            position, constraint = self._sources[row]
            name, coefficient = next(item for item in constraint.coefficients.items() if item[1])
            is_high = self.matrix[row, self.space.columns[name]] == coefficient
            ends = (min_sums[row], max_sums[row]) if is_high else (-max_sums[row], -min_sums[row])
            field = "equals" if constraint.equals is not None else "high" if is_high else "low"
            raise InputError(
                f"No scenario meets this constraint: within the bounds its sum runs from "
                f"{ends[0] + 0:.6g} to {ends[1] + 0:.6g}. Move {field} into that range, or widen "
                "the bounds.",
                ("constraints", position, field),
            )


def _maximize_last(
    rows: "scipy.optimize.LinearConstraint",
    highest: Floats,
    is_integer: Booleans,
    choices: dict[int, Floats],
) -> Floats | None:
    """Variables (v,) from 0 to `highest` that meet the rows, with the last as large as can be.

    A variable in `choices` takes one of its listed numbers, through a binary variable for each.
    """
    count, extra = len(highest), sum(map(len, choices.values()))
    padded = np.pad(np.asarray(rows.A), ((0, 0), (0, extra)))
    constraints = [scipy.optimize.LinearConstraint(padded, rows.lb, rows.ub)]
    start = count
    for variable, numbers in choices.items():
        link = np.zeros((2, count + extra))
        link[:, start : start + len(numbers)] = numbers, np.ones(len(numbers))
        link[0, variable] = -1
        constraints.append(scipy.optimize.LinearConstraint(link, [0, 1], [0, 1]))
        start += len(numbers)
    best = scipy.optimize.milp(
        -1.0 * (np.arange(count + extra) == count - 1),
        integrality=np.append(is_integer, np.ones(extra)).astype(int),
        bounds=scipy.optimize.Bounds(0, np.append(highest, np.ones(extra))),
        constraints=constraints,
        options={"node_limit": _MAX_SEARCH_NODES, "mip_rel_gap": 0.2},
    )
    return None if best.x is None else np.asarray(best.x[:count])


def equalities_of(space: Space, constraints: Sequence[Constraint]) -> Equalities:
    """The equalities among the constraints, solved for the factors that can best take the rest."""
    rows, targets = [], []
    for position, constraint in enumerate(constraints):
        if (target := constraint.target) is not None:
            row = _row(space, constraint, position)
            corner = _only_corner(space, row, target)
            for part in [row] if corner is None else np.diag(np.abs(np.sign(row)))[row != 0]:
                rows.append(part)
                targets.append(target if corner is None else float(part @ corner))
    if not rows:
        return Equalities.none(len(space))
    matrix, widths = np.array(rows), space.high - space.low
    terms = np.abs(matrix * widths)
    reach = (terms / terms.max(axis=1, keepdims=True)).max(axis=0)
    # A continuous factor can take any rest, and a discrete one with short steps most of them.
    steps = np.where(space.is_discrete, reach / (space.level_counts - 1), 0.0)
    is_weighted = space.is_log | [factor.is_nonuniform for factor in space.factors]
    order = np.lexsort((-np.arange(len(space)), -reach.round(9), is_weighted, steps.round(9)))
    return Equalities.solved(matrix, np.array(targets), widths, order[reach[order] > 0])


def _only_corner(space: Space, row: Floats, target: float) -> Floats | None:
    """The corner (k,) of the bounds, if only there does the sum reach its target."""
    for is_low in (row > 0, row < 0):
        corner = np.where(is_low, space.low, space.high)
        if abs(row @ corner - target) <= _tolerances(space, row):
            return corner
    return None


def _tolerances(space: Space, rows: Floats) -> Floats:
    """How far the sums with coefficients (..., k) may miss an equality by rounding."""
    largest = np.maximum(np.abs(space.low), np.abs(space.high))
    return np.asarray(_EQUALITY_ROUNDING * np.abs(rows * largest).max(axis=-1))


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
