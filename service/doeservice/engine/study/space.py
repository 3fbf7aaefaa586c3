"""The factor space, and the three units in which its points are written.

A *point* is a row of k floats in natural units, with a categorical factor as its level's number.
*Coded* units run from -1 (low) to +1 (high), on the logarithm where the scale is log.
*Unit* coordinates are probabilities in [0, 1], which space-filling designs produce.
"""

from collections.abc import Mapping, Sequence
from hashlib import blake2b

import numpy as np

from doeservice.engine.core.errors import InputError, listing, unknown_name
from doeservice.engine.core.schema import Booleans, Floats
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
        # Infinite for a continuous factor.
        self.level_counts: Floats = np.where(self.is_discrete, self.high - self.low + 1, np.inf)
        # Two levels can stand for low and high, but three or more have no order.
        self.is_unordered: Booleans = self.is_categorical & (self.level_counts > 2)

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
        """Whether points (..., k) are within the bounds."""
        return np.asarray(((self.low <= points) & (points <= self.high)).all(axis=-1))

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
        beyond give points beyond, except for categorical factors; a log scale stays above 0.
        """
        share = (coded + 1) / 2
        points = self._interpolate(self.low, self.high, share)
        points = self._levels(points, (self.high - self.low) * share + 0.5)
        stays_inside = (np.abs(coded) <= 1) | self.is_categorical
        return np.where(stays_inside, np.clip(points, self.low, self.high), points)

    def from_unit(self, unit: Floats) -> Floats:
        """Points for unit coordinates (..., k). Each level gets an equal share of [0, 1].

        A log-scaled integer's share is the logarithmic width of the values that round to it.
        """
        margin = 0.5 * self.is_discrete
        points = self._interpolate(self.low - margin, self.high + margin, unit)
        points = self._levels(points, (self.high - self.low + 1) * unit)
        return np.clip(points, self.low, self.high)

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
