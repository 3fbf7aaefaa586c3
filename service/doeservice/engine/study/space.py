"""The factor space, and the units in which its points are written.

A *point* is a row of k floats in natural units, with a categorical factor as its level's number.
*Coded* units run from -1 (low) to +1 (high), on the logarithm where the scale is log.
*Unit* coordinates are probabilities in [0, 1], which space-filling designs produce.
*Positions* put the neighbouring values of every discrete factor 1 apart; see `grids`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from hashlib import blake2b
from typing import Self

import numpy as np

from doeservice.engine.core.errors import InputError, listing, unknown_name
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.study.equalities import Equalities
from doeservice.engine.study.factors import Factor, Value

# Between these, exp gives a float that is above 0 and finite.
_EXPONENT_RANGE = (-744.0, 709.0)


class Space:
    """The factors as arrays of shape (k,), so that whole designs convert at once."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = tuple(factors)
        self.names = tuple(factor.name for factor in factors)
        self.columns = {name: column for column, name in enumerate(self.names)}
        self.low: Floats = np.array([factor.bounds[0] for factor in factors], dtype=float)
        self.high: Floats = np.array([factor.bounds[1] for factor in factors], dtype=float)
        self.is_log = np.array([factor.scale == "log" for factor in factors])
        self.is_categorical = np.array([factor.type == "categorical" for factor in factors])
        self.is_discrete = np.array([factor.type != "continuous" for factor in factors])
        self.is_ordered = np.array([factor.type == "ordered" for factor in factors])
        self.has_equal_shares = np.array([factor.has_equal_shares for factor in factors])
        self._ordered_grids = {
            column: factors[column].grid for column in np.flatnonzero(self.is_ordered).tolist()
        }
        # Infinite for a continuous factor.
        self.level_counts: Floats = np.where(self.is_discrete, self.high - self.low + 1, np.inf)
        for column, grid in self._ordered_grids.items():
            self.level_counts[column] = grid.count
        # Two levels can stand for low and high, but three or more have no order.
        self.is_unordered: Booleans = self.is_categorical & (self.level_counts > 2)
        self.equalities = Equalities.none(len(self.factors))

    def with_equalities(self, equalities: Equalities) -> Self:
        """The same factors, tied by equalities that make some terms of a polynomial redundant."""
        tied = copy(self)
        tied.equalities = equalities
        return tied

    def __len__(self) -> int:
        return len(self.factors)

    def column(self, name: str) -> int:
        """The position of a factor that a user named."""
        if name not in self.columns:
            raise InputError(unknown_name("factor", name, self.names))
        return self.columns[name]

    def center(self) -> Floats:
        """The point (k,) at 0 in coded units, with discrete factors at their nearest level."""
        return self.from_coded(np.zeros(len(self)))

    def contains(self, points: Floats) -> Booleans:
        """Whether points (..., k) are within the bounds, with ordered factors at their values."""
        is_inside = (self.low <= points) & (points <= self.high)
        for column, grid in self._ordered_grids.items():
            is_inside[..., column] &= grid.nearest(points[..., column]) == points[..., column]
        return np.asarray(is_inside.all(axis=-1))

    def nominal(self) -> Floats:
        """The point (k,) of the nominal values, with NaN for a factor that has none."""
        return np.array(
            [np.nan if f.nominal is None else f.to_number(f.nominal) for f in self.factors], float
        )

    def check_allowed(self, point: Sequence[float]) -> None:
        """Refuse a point (k,) that is to be run, if an ordered factor lies between its values."""
        for column in self._ordered_grids:
            try:
                self.factors[column].to_allowed_number(point[column])
            except InputError as error:
                raise error.within(self.names[column]) from None

    def to_positions(self, points: Floats) -> Floats:
        """Points (..., k) with each ordered factor as its position. The others stay as they are."""
        positions = np.array(points, dtype=float)
        for column, grid in self._ordered_grids.items():
            positions[..., column] = grid.position(positions[..., column])
        return positions

    def from_positions(self, positions: Floats) -> Floats:
        """The inverse of `to_positions`, for whole positions. Ordered factors stop at the ends."""
        points = np.array(positions, dtype=float)
        for column, grid in self._ordered_grids.items():
            points[..., column] = grid.at(points[..., column])
        return points

    def shifted(self, points: Floats, steps: Floats | Integers | float) -> Floats:
        """Points (..., k) with discrete factors so many whole `steps` (..., k) further on."""
        return self.from_positions(self.to_positions(points) + steps * self.is_discrete)

    def rounded(self, points: Floats) -> Floats:
        """Points (..., k) with each discrete factor at a nearest value."""
        whole = self.from_positions(np.round(self.to_positions(points)))
        return np.where(self.is_discrete, whole, points)

    def parse(self, inputs: Mapping[str, Value]) -> list[float]:
        """The point for a user's ``{name: value}``, which must name every factor and no other."""
        if inputs.keys() != self.columns.keys():
            for name in inputs:
                if name not in self.columns:
                    raise InputError(unknown_name("factor", name, self.names), (name,))
            missing = [name for name in self.names if name not in inputs]
            raise InputError(f"Every factor needs a value; add {listing(missing)}.", (missing[0],))
        point = []
        for factor in self.factors:
            try:
                point.append(factor.to_number(inputs[factor.name]))
            except InputError as error:
                raise error.within(factor.name) from None
        return point

    def inputs(self, point: Sequence[float]) -> dict[str, Value]:
        """The ``{name: value}`` that a simulator gets for a point, given as Python floats."""
        inputs: dict[str, Value] = dict(zip(self.names, point, strict=True))
        for column in self.is_discrete.nonzero()[0].tolist():
            inputs[self.names[column]] = self.factors[column].to_value(point[column])
        return inputs

    def to_coded(self, points: Floats) -> Floats:
        """Coded units of points (..., k). Categorical levels are spread evenly over [-1, 1]."""
        low, high = self._to_scale(self.low), self._to_scale(self.high)
        return 2 * (self._to_scale(points) - low) / (high - low) - 1

    def from_coded(self, coded: Floats) -> Floats:
        """Points for coded units (..., k), with discrete factors at their nearest level.

        -1 and +1 give the bounds exactly, and nothing between them falls outside. Coded values
        beyond give points beyond, except for categorical and ordered factors; a log scale stays
        above 0.
        """
        share = (coded + 1) / 2
        unrounded = self._interpolate(self.low, self.high, share)
        points = self._levels(unrounded, (self.high - self.low) * share + 0.5)
        for column, grid in self._ordered_grids.items():
            points[..., column] = grid.nearest(unrounded[..., column])
        stays_inside = (np.abs(coded) <= 1) | self.is_categorical
        return np.where(stays_inside, np.clip(points, self.low, self.high), points)

    def from_unit(self, unit: Floats) -> Floats:
        """Points for unit coordinates (..., k). Each level gets an equal share of [0, 1].

        On a log scale, the share of an integer or a step is the logarithmic width of the numbers
        that round to it.
        """
        unrounded = self._interpolate(*self._outer_edges, unit)
        points = self._levels(unrounded, (self.high - self.low + 1) * unit)
        for column, grid in self._ordered_grids.items():
            if self.has_equal_shares[column]:
                points[..., column] = grid.at(np.floor(grid.count * unit[..., column]))
            else:
                points[..., column] = grid.nearest(unrounded[..., column])
        return np.clip(points, self.low, self.high)

    @cached_property
    def _outer_edges(self) -> tuple[Floats, Floats]:
        """The bounds (k,), widened by the numbers that round to them."""
        margin = 0.5 * self.is_discrete
        low, high = self.low - margin, self.high + margin
        for column, grid in self._ordered_grids.items():
            low[column], high[column] = grid.outer_edges()
        return low, high

    def _levels(self, points: Floats, steps: Floats) -> Floats:
        """The points with discrete factors at a level: on a linear scale, whole `steps` above low.

        Counting from low is exact, where rounding a point of a range far from 0 is not.
        """
        nearest = np.maximum(np.floor(points + 0.5), 1)
        levels = np.where(self.is_log, nearest, self.low + np.floor(steps))
        return np.where(self.is_discrete, levels, points)

    def _to_scale(self, points: Floats) -> Floats:
        scaled = np.array(points, dtype=float)
        scaled[..., self.is_log] = np.log(scaled[..., self.is_log])
        return scaled

    def _interpolate(self, low: Floats, high: Floats, share: Floats) -> Floats:
        points = self._to_scale(low) * (1 - share) + self._to_scale(high) * share
        points[..., self.is_log] = np.exp(points[..., self.is_log].clip(*_EXPONENT_RANGE))
        # exp(log(x)) is not always x, and users expect the ends exactly as they gave them.
        return np.where(share == 0, low, np.where(share == 1, high, points))


def point_key(point: Floats) -> str:
    """A short text that is equal for equal points (k,), and so identifies a scenario."""
    without_negative_zero = np.asarray(point + 0.0, dtype="<f8")
    return blake2b(without_negative_zero.tobytes(), digest_size=16).hexdigest()
