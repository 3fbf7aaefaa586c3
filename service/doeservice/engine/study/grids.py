"""The values that a discrete factor may take, and the arithmetic of moving among them.

A *position* numbers the values consecutively, so that neighbouring values are 1 apart however they
are spaced. A number between two values has a fractional position.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from math import lcm

import numpy as np

from doeservice.engine.core.schema import Floats

# Past this size a float no longer tells neighbouring integers apart.
MAX_INTEGER = 2**52
# The rounding error allowed, as a fraction of the gap between two values.
ROUNDING = 1e-9


class Grid(ABC):
    """Ascending values at the positions from `first` to `last`. Arrays may have any shape."""

    def __init__(self, first: float, last: float) -> None:
        self.first, self.last = first, last
        self.count = last - first + 1

    @abstractmethod
    def at(self, positions: Floats) -> Floats:
        """The values at whole positions."""

    @abstractmethod
    def position(self, numbers: Floats) -> Floats:
        """The inverse of `at`, which is exact at the values and linear between them."""

    @abstractmethod
    def nearest(self, numbers: Floats) -> Floats:
        """The values that the numbers round to."""

    @abstractmethod
    def edges(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest number that round to each value."""

    def outer_edges(self) -> tuple[float, float]:
        """The lower edge of the first value, and the upper edge of the last."""
        lower, upper = self.edges(self.at(np.array([self.first, self.last])))
        return float(lower[0]), float(upper[1])

    def all_values(self) -> Floats:
        """Every value. The caller makes sure that `count` is small."""
        return self.at(self.first + np.arange(self.count))

    def shifted(self, values: Floats, steps: Floats | float) -> Floats:
        """The values that lie so many whole steps further on."""
        return self.at(np.rint(self.position(values)) + steps)

    def floor(self, numbers: Floats, rounding: float = ROUNDING) -> Floats:
        return self.at(np.floor(self.position(numbers) + rounding))

    def ceil(self, numbers: Floats, rounding: float = ROUNDING) -> Floats:
        return self.at(np.ceil(self.position(numbers) - rounding))


class WholeNumbers(Grid):
    """Integers, or the numbers of a category's levels. Each is its own position, even outside."""

    def at(self, positions: Floats) -> Floats:
        return positions

    def position(self, numbers: Floats) -> Floats:
        return numbers

    def nearest(self, numbers: Floats) -> Floats:
        return np.rint(numbers)

    def edges(self, values: Floats) -> tuple[Floats, Floats]:
        return values - 0.5, values + 0.5


class OrderedGrid(Grid):
    """Numbers that a user chose, at positions from 0. `at` stops at the first and the last."""

    def __init__(self, count: int, is_log: bool) -> None:
        super().__init__(0.0, count - 1.0)
        self._is_log = is_log

    @abstractmethod
    def as_typed(self, number: float) -> int | float:
        """The number as the user wrote it, which for a whole number may be without a point."""

    def nearest(self, numbers: Floats) -> Floats:
        below = np.floor(self.position(numbers))
        lower, upper = self.at(below), self.at(below + 1)
        return np.where(numbers < self._between(lower, upper, 0.5), lower, upper)

    def edges(self, values: Floats) -> tuple[Floats, Floats]:
        below, above = self.shifted(values, -1), self.shifted(values, 1)
        # The first and the last value reach as far outward as inward.
        outward = self._between(values, np.where(below < values, below, above), -0.5)
        return (
            np.where(below < values, self._between(below, values, 0.5), outward),
            np.where(above > values, self._between(values, above, 0.5), outward),
        )

    def _between(self, start: Floats, end: Floats, share: float) -> Floats:
        return start * (end / start) ** share if self._is_log else start + (end - start) * share


class ListedValues(OrderedGrid):
    """Numbers at any distances."""

    def __init__(self, values: Sequence[int | float], is_log: bool) -> None:
        super().__init__(len(values), is_log)
        self._typed = {float(value): value for value in values}
        self._values = np.array(sorted(self._typed))
        # One more at each end, so that a number outside has a position outside.
        self._padded = np.pad(self._values, 1, mode="reflect", reflect_type="odd")

    def at(self, positions: Floats) -> Floats:
        return self._values[np.clip(positions, 0, self.last).astype(np.int64)]

    def position(self, numbers: Floats) -> Floats:
        return np.asarray(np.interp(numbers, self._padded, np.arange(-1, self.count + 1)))

    def as_typed(self, number: float) -> int | float:
        return self._typed.get(number, number)


class EvenSteps(OrderedGrid):
    """Numbers a step apart, which are computed when needed and never listed.

    They are added up as the decimals that the user wrote, so that three steps of 0.1 make 0.3.
    """

    def __init__(self, low: float, high: float, step: float, is_log: bool) -> None:
        super().__init__(round(steps_between(low, high, step)) + 1, is_log)
        self.step, self._low, self._high = step, low, high
        start, stride = _decimal(low), _decimal(step)
        self._denominator = lcm(start.denominator, stride.denominator)
        self._start, self._stride = int(start * self._denominator), int(stride * self._denominator)
        largest = max(abs(self._start) + int(self.last) * self._stride, self._denominator)
        # Python's integers are slower, but exact at any size.
        self._integer_type = np.int64 if largest <= MAX_INTEGER else object

    def at(self, positions: Floats) -> Floats:
        steps = np.clip(positions, 0, self.last).astype(np.int64).astype(self._integer_type)
        values = np.asarray((self._start + self._stride * steps) / self._denominator, dtype=float)
        # Three steps of 0.3333333333333333 stop just short of 1.
        return np.where(positions >= self.last, self._high, values)

    def position(self, numbers: Floats) -> Floats:
        nearest = np.rint((numbers - self._low) / self.step).clip(0, self.last)
        return np.asarray(nearest + (numbers - self.at(nearest)) / self.step)

    def as_typed(self, number: float) -> int | float:
        return int(number) if is_whole(number) else number


def steps_between(low: float, high: float, step: float) -> Fraction:
    """How many steps lead from low to high, free of binary rounding."""
    return (_decimal(high) - _decimal(low)) / _decimal(step)


def after_steps(low: float, step: float, count: int) -> float:
    return float(_decimal(low) + count * _decimal(step))


def is_whole(number: float) -> bool:
    return abs(number) <= MAX_INTEGER and float(number).is_integer()


def _decimal(number: float) -> Fraction:
    return Fraction(str(number))
