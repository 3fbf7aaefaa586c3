"""The runs of a response, reduced to what least squares needs of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.scaling import working_unit
from doeservice.engine.schema import Floats, Integers


@dataclass(frozen=True)
class Sample:
    """Arrays have shape (n,), and an output is ``unit * (origin + value)``.

    So no square overflows, and a large offset costs no digits.
    """

    unit: float
    origin: float
    means: Floats
    counts: Integers
    # Each scenario's sum of squares around its own mean.
    pure_errors: Floats

    @classmethod
    def of(cls, data: ResponseData, *, centre: bool) -> Self:
        outputs = np.concatenate(data.samples)
        unit = working_unit(outputs)
        origin = float(np.median(outputs / unit)) if centre else 0.0
        values = outputs / unit - origin

        counts = data.counts
        starts = np.cumsum(counts) - counts
        # Measured from a scenario's first run, equal replications differ by exactly 0.
        offsets = values - np.repeat(values[starts], counts)
        mean_offsets = np.add.reduceat(offsets, starts) / counts
        pure_errors = np.add.reduceat((offsets - np.repeat(mean_offsets, counts)) ** 2, starts)
        if not pure_errors.any():
            # Repeating a deterministic run adds no information, and must not narrow an interval.
            counts = np.ones_like(counts)
        return cls(unit, origin, values[starts] + mean_offsets, counts, pure_errors)

    @property
    def pure_degrees_of_freedom(self) -> int:
        return int((self.counts - 1).sum())

    @property
    def pure_variance(self) -> float:
        """The variance of a run, pooled over the scenarios; NaN without replications."""
        freedom = self.pure_degrees_of_freedom
        return float(self.pure_errors.sum()) / freedom if freedom else np.nan

    def to_outputs(self, values: Floats) -> Floats:
        return self.unit * (self.origin + values)
