"""The correlation that common seeds put into the noise of different scenarios.

Two runs with one seed, at inputs a distance h apart, are taken to have the correlation
ρ exp(-h² / 2λ²). A sample covariance matrix would be singular with fewer replications than
scenarios, whereas these few parameters are estimated from all pairs of scenarios.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.kernels import Metric

# The values of λ that are tried, over the diagonal of the region.
_REACHES = np.geomspace(0.05, 20, 14)
# Some noise is always left independent, lest the model take differences for exact.
_MAX_CORRELATION = 0.99
_MAX_SCENARIOS = 300


@dataclass(frozen=True)
class CommonSeeds:
    """Which of n scenarios share which seeds, and how much that matters."""

    seeds: tuple[Integers, ...]  # each scenario's shared seeds, numbered from 0
    counts: Integers  # (n,) its observations, shared or not
    signs: Integers  # (n,) its block in Schruben and Margolin's scheme
    within: float  # ρ for scenarios of one block
    between: float  # ρ for scenarios of opposite blocks; at most `within` in size
    reach: float  # λ

    def correlations(self, inputs: Floats, is_categorical: Booleans) -> Floats:
        """Of the noise in the n means; shape (n, n)."""
        usage = _table(self.seeds, [np.ones(len(seeds)) for seeds in self.seeds])
        usage = sparse.diags_array(self.counts**-0.5) @ usage
        metric = Metric(np.full(len(is_categorical), self.reach), is_categorical)
        correlations: Floats = (usage @ usage.T).toarray()
        correlations *= np.exp(-np.minimum(metric.squared_distances(inputs, inputs), 200) / 2)
        correlations *= np.where(self.signs[:, None] == self.signs, self.within, self.between)
        np.fill_diagonal(correlations, 1)
        return correlations

    @property
    def degrees_of_freedom(self) -> float:
        """Of the noise variance: what all scenarios share is seen only once for each seed."""
        return max(float(np.median(self.counts)) - 1, 1) / self.within**2

    def subset(self, rows: Integers) -> Self:
        seeds = tuple(self.seeds[row] for row in rows)
        return replace(self, seeds=seeds, counts=self.counts[rows], signs=self.signs[rows])

    def to_plain(self) -> PlainData:
        return {
            "seeds": [seeds.tolist() for seeds in self.seeds],
            "counts": self.counts.tolist(),
            "signs": self.signs.tolist(),
            "within": self.within,
            "between": self.between,
            "reach": self.reach,
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        seeds = tuple(np.array(seeds, dtype=np.int64) for seeds in plain["seeds"])
        counts, signs = (np.array(plain[name], dtype=np.int64) for name in ("counts", "signs"))
        return cls(seeds, counts, signs, plain["within"], plain["between"], plain["reach"])


def estimate_common_seeds(
    data: ResponseData, inputs: Floats, is_categorical: Booleans
) -> CommonSeeds | None:
    """By least squares on the pairs' sample correlations; None if seeds bring none."""
    seeds, residuals = _shared_observations(data)
    rows = np.flatnonzero([each.any() for each in residuals])
    if len(rows) < 2:
        return None
    rows = rows[:: 1 + len(rows) // _MAX_SCENARIOS]
    table = _table(tuple(seeds[row] for row in rows), [residuals[row] for row in rows])
    usage = _table(tuple(seeds[row] for row in rows), [np.ones(len(seeds[row])) for row in rows])
    squares = (table.power(2) @ usage.T).toarray()
    weights = np.triu(np.maximum((usage @ usage.T).toarray() - 1, 0), 1)
    pairs = np.nonzero(weights * squares * squares.T)
    observed = (table @ table.T).toarray()[pairs] / np.sqrt((squares * squares.T)[pairs])

    metric = Metric(np.ones(len(is_categorical)), is_categorical)
    squared = metric.squared_distances(inputs[rows], inputs[rows])
    reaches = _REACHES * np.sqrt(squared.max())
    decays = np.exp(-squared[pairs] / (2 * np.square(reaches[:, None])))
    is_within = (data.signs[rows, None] == data.signs[rows])[pairs]
    within = _slopes(decays, observed, weights[pairs] * is_within).clip(0, _MAX_CORRELATION)
    between = _slopes(decays, observed, weights[pairs] * ~is_within).clip(-within, within)
    expected = decays * np.where(is_within, within[:, None], between[:, None])
    best = (np.square(observed - expected) @ weights[pairs]).argmin()
    if within[best] < 0.01:
        return None
    fitted = float(within[best]), float(between[best]), float(reaches[best])
    return CommonSeeds(seeds, data.counts, data.signs, *fitted)


def _shared_observations(data: ResponseData) -> tuple[tuple[Integers, ...], list[Floats]]:
    """For each scenario, the seeds that others have too, and its residuals with those seeds."""
    distinct = [np.unique(streams, return_index=True) for streams in data.streams]
    every, uses = np.unique(np.concatenate([seeds for seeds, _ in distinct]), return_counts=True)
    is_shared = (uses > 1) & (every != 0)
    numbers = np.cumsum(is_shared) - 1
    seeds, residuals = [], []
    for sample, (own, firsts) in zip(data.samples, distinct, strict=True):
        positions = np.searchsorted(every, own)
        kept = is_shared[positions]
        scaled = sample / working_unit(sample)
        seeds.append(numbers[positions[kept]])
        residuals.append((scaled - scaled.mean())[firsts[kept]])
    return tuple(seeds), residuals


def _table(seeds: tuple[Integers, ...], entries: list[Floats]) -> sparse.csr_array:
    """A row for each scenario and a column for each seed."""
    columns, starts = np.concatenate(seeds), np.cumsum([0, *map(len, seeds)])
    shape = len(seeds), columns.max(initial=0) + 1
    return sparse.csr_array((np.concatenate(entries), columns, starts), shape=shape)


def _slopes(decays: Floats, observed: Floats, weights: Floats) -> Floats:
    """Of the observed correlations on each row of decays, through the origin."""
    return np.asarray(decays @ (weights * observed) / (np.square(decays) @ weights + 1e-12))
