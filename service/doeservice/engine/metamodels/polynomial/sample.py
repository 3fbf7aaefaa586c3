"""The observations of a response, arranged for least squares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import EPSILON, working_unit
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.data import ResponseData

UNPAIRED = -1
# Missed skewness biases a fit, whereas a false alarm costs little, so this level is generous.
_SKEWNESS_ALPHA = 0.1


@dataclass(frozen=True)
class RegressionSample:
    """N observations of n scenarios, where an output is ``unit * (origin + value)``.

    On this scale no square overflows, and a large offset costs no digits.
    """

    unit: float
    origin: float
    means: Floats  # (n,)
    counts: Integers  # (n,)
    deviations: Floats  # (N,) from the scenario's mean, scenario by scenario
    # (N,) observations with the same number share a seed; UNPAIRED if no other scenario has it.
    streams: Integers
    # (n,) of the means, all positive, if the simulator reports its own standard errors.
    known_variances: Floats | None = None

    @classmethod
    def of(cls, data: ResponseData, *, centre: bool) -> Self:
        outputs, counts = np.concatenate(data.samples), data.counts
        unit = working_unit(outputs)
        origin = float(np.median(outputs / unit)) if centre else 0.0
        values = outputs / unit - origin

        starts = np.cumsum(counts) - counts
        # Measured from a scenario's first run, equal replications differ by exactly 0.
        offsets = values - np.repeat(values[starts], counts)
        mean_offsets = np.add.reduceat(offsets, starts) / counts
        deviations = offsets - np.repeat(mean_offsets, counts)
        seeds = np.concatenate(data.streams)
        if not (deviations**2).any():
            # Repeating a deterministic run adds no information, and must not narrow an interval.
            counts, deviations, seeds = np.ones_like(counts), np.zeros(len(counts)), seeds[starts]
        means, known = values[starts] + mean_offsets, _known_variances(data, unit)
        return cls(unit, origin, means, counts, deviations, _shared(seeds), known)

    @cached_property
    def scenario_indices(self) -> Integers:
        """The scenario of each observation, shape (N,)."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def positions(self) -> Integers:
        """The position of each observation in its scenario, from 0; shape (N,)."""
        return (
            np.arange(len(self.scenario_indices))
            - (np.cumsum(self.counts) - self.counts)[self.scenario_indices]
        )

    @property
    def shares_seeds(self) -> bool:
        return bool((self.streams != UNPAIRED).any())

    @cached_property
    def pure_errors(self) -> Floats:
        """Each scenario's sum of squares around its own mean, shape (n,)."""
        return self.sum_by_scenario(self.deviations**2)

    @property
    def pure_degrees_of_freedom(self) -> int:
        return int((self.counts - 1).sum())

    @property
    def pure_variance(self) -> float:
        """The variance of an observation, pooled over the scenarios; NaN without replications."""
        degrees_of_freedom = self.pure_degrees_of_freedom
        return float(self.pure_errors.sum()) / degrees_of_freedom if degrees_of_freedom else np.nan

    @cached_property
    def is_skewed(self) -> bool:
        """Whether the replications show skewness, in common or changing with the mean.

        Only then is a scenario's sample variance correlated with the error of its mean.
        """
        rows = (self.counts > 2) & (self.pure_errors > 0)
        if not rows.any():
            return False
        counts, spreads = self.counts[rows], np.sqrt(self.pure_errors / self.counts)
        standardized = self.deviations / np.where(rows, spreads, 1.0)[self.scenario_indices]
        skewnesses = self.sum_by_scenario(standardized**3)[rows] / counts
        # The reciprocal of a normal sample's standard deviation of skewness.
        weights = np.sqrt((counts + 1.0) * (counts + 3) / (6 * (counts - 2)))
        columns = np.column_stack([weights, weights * self.means[rows].argsort().argsort()])
        coefficients, _, rank, _ = np.linalg.lstsq(columns, weights * skewnesses)
        return bool(
            scipy.special.chdtrc(rank, np.square(columns @ coefficients).sum()) < _SKEWNESS_ALPHA
        )

    def total_squares(self, *, centred: bool) -> float:
        """The total sum of squares, around the mean or around 0; NaN if nothing varies."""
        baseline = np.average(self.means, weights=self.counts) if centred else 0.0
        total = float(self.counts @ (self.means - baseline) ** 2 + self.pure_errors.sum())
        return total if total > self.counts.sum() * (4 * EPSILON) ** 2 else np.nan

    def complete_replications(self) -> Floats:
        """The values (n, m) for the m seeds that every scenario has; in order if none is shared."""
        labels = self.streams if self.shares_seeds else self.positions
        complete = np.flatnonzero(np.bincount(labels[labels != UNPAIRED]) == len(self.counts))
        kept = np.isin(labels, complete)
        table = np.empty((len(self.counts), len(complete)))
        table[self.scenario_indices[kept], np.searchsorted(complete, labels[kept])] = (
            self.deviations[kept]
        )
        return table + self.means[:, None]

    def sum_by_scenario(self, values: Floats) -> Floats:
        """From a value for each observation (N,) to a sum for each scenario (n,)."""
        return np.asarray(np.bincount(self.scenario_indices, values, len(self.counts)), dtype=float)

    def to_outputs(self, values: Floats) -> Floats:
        return self.unit * (self.origin + values)


def _known_variances(data: ResponseData, unit: float) -> Floats | None:
    if not data.has_known_variances:
        return None
    variances = data.variances / unit / unit
    if not (np.isfinite(variances).all() and variances.any()):
        return None
    # An error of 0 beside others mostly means that a tally was empty, not that it is exact.
    return np.where(variances > 0, variances, variances[variances > 0].min())


def _shared(seeds: Integers) -> Integers:
    """Numbers from 0 for the seeds that occur more than once; 0 is an unknown seed."""
    distinct, which, uses = np.unique(seeds, return_inverse=True, return_counts=True)
    is_shared = (uses > 1) & (distinct != 0)
    return np.where(is_shared, np.cumsum(is_shared) - 1, UNPAIRED)[which]
