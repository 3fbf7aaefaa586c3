"""A monotone bend of each factor's axis, for responses that change faster at one end.

With x running from -½ to ½ over an interval, the bent value is -log(1 - ax) / a, where
a = 2 tanh(b/2). The *bend* b is the logarithm of the slope at the high end over that at the low
end. This is a shifted log scale, which suits power laws, and queues that near saturation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.schema import Floats, Integers, PlainData

# Stands in for 0, where the formula is 0/0.
_SMALLEST_CURVATURE = 1e-3


@dataclass(frozen=True)
class Warp:
    """Bends w of the factors. Past the ends of its interval an axis goes straight on."""

    factors: Integers  # (w,) their columns
    middles: Floats  # (w,) of the intervals
    widths: Floats  # (w,)
    bends: Floats  # (w,)

    def apply(self, inputs: Floats) -> Floats:
        """Inputs (m, k) on the bent axes."""
        a, x = self.curvatures, self._positions(inputs)
        inside = x.clip(-0.5, 0.5)
        rest = 1 - a * inside
        bent = inputs.T.copy()
        bent[self.factors] = self.widths[:, None] * ((x - inside) / rest - np.log(rest) / a)
        return bent.T

    def derivatives(self, inputs: Floats) -> Floats:
        """Of the bent values with respect to the bends, inside the intervals; shape (m, w)."""
        a, x = self.curvatures, self._positions(inputs)
        rest = 1 - a * x
        by_curvature = (x / rest + np.log(rest) / a) / a
        return np.asarray((by_curvature * (self.widths[:, None] * (1 - a * a / 4))).T)

    @cached_property
    def curvatures(self) -> Floats:
        """a, shape (w, 1)."""
        curvatures = 2 * np.tanh(self.bends[:, None] / 2)
        return np.where(np.abs(curvatures) < _SMALLEST_CURVATURE, _SMALLEST_CURVATURE, curvatures)

    def _positions(self, inputs: Floats) -> Floats:
        """x, shape (w, m): numpy is quicker along long rows."""
        return (inputs.T[self.factors] - self.middles[:, None]) / self.widths[:, None]

    def to_plain(self) -> PlainData:
        return {
            "factors": self.factors.tolist(),
            "middles": self.middles.tolist(),
            "widths": self.widths.tolist(),
            "bends": self.bends.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        numbers = (np.array(plain[name], dtype=float) for name in ("middles", "widths", "bends"))
        return cls(np.array(plain["factors"], dtype=np.int64), *numbers)
