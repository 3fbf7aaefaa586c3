"""Intervals that add the metamodel's own error to the sampling error of an analysis.

An analysis is repeated on each posterior draw, at the same points as on the prediction. The
differences are called its *changes*. Sampling error nearly cancels in them, so a small sample does.
"""

from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.schema import Floats


class Margins(NamedTuple):
    """How far intervals reach below and above their estimates. The arrays have one shape."""

    below: Floats
    above: Floats

    @classmethod
    def of_changes(cls, changes: Floats, confidence: float) -> Self:
        """From the changes (d, ...), which are NaN where a draw overflowed.

        Draws are rougher than the prediction, so that they may all change a result in one
        direction. The margins are therefore at least the draws' spread around their own median.
        """
        tail = (1 - confidence) / 2
        low, high = -upper_quantile(-changes, tail), upper_quantile(changes, tail)
        median = np.nan_to_num(upper_quantile(changes, 0.5), posinf=0.0, neginf=0.0)
        return cls(np.maximum(median, 0) - low, high - np.minimum(median, 0))

    def widened(self, below: Floats | float, above: Floats | float) -> Self:
        """With the margins of an independent error added."""
        return type(self)(np.hypot(self.below, below), np.hypot(self.above, above))

    def around(self, estimates: Floats | float) -> Floats:
        """The lower and the upper ends, shape (2, ...)."""
        with np.errstate(all="ignore"):
            return np.stack([estimates - self.below, estimates + self.above])


def upper_quantile(values: Floats, tail: float) -> Floats:
    """The order statistic of values (d, ...) that a share `tail` exceeds. NaN counts as large."""
    ordered = np.sort(np.where(np.isnan(values), np.inf, values), axis=0)
    return np.asarray(ordered[-max(int(tail * (len(values) + 1)), 1)])
