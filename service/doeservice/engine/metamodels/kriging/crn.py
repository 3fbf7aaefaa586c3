"""Common random numbers (CRN): the correlation that shared seeds put into the noise.

Two runs with the same seed, at inputs a distance h apart, are assumed to have the correlation ρ
exp(-h² / 2λ²). The sample covariance matrix is singular with fewer replications than scenarios,
whereas these few parameters can be estimated from all pairs of scenarios.

Noise that all scenarios share is as smooth as the response, and cannot be told from it. Generalized
least squares would try, and where the noise grows with the mean it takes the growth for noise. The
model therefore smooths only the noise by which scenarios differ, and adds the shared part to the
variance of its predictions.

The seeds are assigned in `engine/replication/seeds.py`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.gaussian_process.kernels import AnisotropicMetric

# The values of λ that are tried, as multiples of the largest distance between scenarios.
_LENGTH_SCALES = np.geomspace(0.05, 20, 14)
# Some noise always stays independent, so that the model never treats differences as exact.
_MAX_CORRELATION = 0.99
_MAX_SCENARIOS = 300


@dataclass(frozen=True)
class CrnCorrelation:
    """Which of n scenarios share which seeds, and the correlation that this causes."""

    seeds: tuple[Integers, ...]  # each scenario's shared seeds, numbered from 0
    counts: Integers  # (n,) its observations, shared or not
    signs: Integers  # (n,) its block in Schruben and Margolin's scheme
    within: float  # ρ for scenarios of one block
    between: float  # ρ for scenarios of opposite blocks; at most `within` in size
    length_scale: float  # λ
    # (n,) the variance by which each mean's noise differs from the average scenario's, over all its
    # variance. It is None in models saved by version 0.1, which use generalized least squares.
    independent_shares: Floats | None = None

    def correlations(self, inputs: Floats, is_categorical: Booleans) -> Floats:
        """The part (n, n) of the means' correlation matrix that is due to the shared seeds."""
        metric = AnisotropicMetric(np.full(len(is_categorical), self.length_scale), is_categorical)
        correlations = self._nearby_correlations()
        correlations *= np.exp(-np.minimum(metric.squared_distances(inputs, inputs), 200) / 2)
        return correlations

    def with_independent_shares(self) -> Self:
        correlations, roots = self._nearby_correlations(), np.sqrt(self.counts)
        # The covariance of each mean with the average of all means, for runs of variance 1.
        with_average = correlations @ (1 / roots) / roots / len(roots)
        shares = 1 + self.counts * (with_average.mean() - 2 * with_average)
        return replace(self, independent_shares=shares)

    def _nearby_correlations(self) -> Floats:
        """What `correlations` would be if all scenarios lay close together."""
        usage = _seed_matrix(self.seeds, [np.ones(len(seeds)) for seeds in self.seeds])
        usage = scipy.sparse.diags_array(self.counts**-0.5) @ usage
        correlations: Floats = (usage @ usage.T).toarray()
        correlations *= np.where(self.signs[:, None] == self.signs, self.within, self.between)
        return correlations

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the noise variance. Noise that all scenarios share is seen once per seed."""
        return max(float(np.median(self.counts)) - 1, 1) / self.within**2

    def subset(self, rows: Integers) -> Self:
        shares = self.independent_shares
        return replace(
            self,
            seeds=tuple(self.seeds[row] for row in rows),
            counts=self.counts[rows],
            signs=self.signs[rows],
            independent_shares=None if shares is None else shares[rows],
        )

    def to_plain(self) -> PlainData:
        shares = self.independent_shares
        return {
            "seeds": [seeds.tolist() for seeds in self.seeds],
            "counts": self.counts.tolist(),
            "signs": self.signs.tolist(),
            "within": self.within,
            "between": self.between,
            "reach": self.length_scale,
            "independent_shares": None if shares is None else shares.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        seeds = tuple(np.array(seeds, dtype=np.int64) for seeds in plain["seeds"])
        counts, signs = (np.array(plain[name], dtype=np.int64) for name in ("counts", "signs"))
        saved = plain.get("independent_shares")
        shares = None if saved is None else np.array(saved, dtype=float)
        return cls(seeds, counts, signs, plain["within"], plain["between"], plain["reach"], shares)


def estimate_common_seeds(
    data: ResponseData, inputs: Floats, is_categorical: Booleans
) -> CrnCorrelation | None:
    """Estimate ρ and λ by least squares on the sample correlations of pairs of scenarios.

    Parameters
    ----------
    data
        The observations of n scenarios, with their seeds.
    inputs, is_categorical
        The rescaled points (n, k), and which factors are categorical (k,).

    Returns
    -------
    CrnCorrelation or None
        None if no seeds are shared, or if they cause no noticeable correlation.
    """
    seeds, residuals = _shared_observations(data)
    rows = np.flatnonzero([each.any() for each in residuals])
    if len(rows) < 2:
        return None
    rows = rows[:: 1 + len(rows) // _MAX_SCENARIOS]
    table = _seed_matrix(tuple(seeds[row] for row in rows), [residuals[row] for row in rows])
    usage = _seed_matrix(
        tuple(seeds[row] for row in rows), [np.ones(len(seeds[row])) for row in rows]
    )
    squares = (table.power(2) @ usage.T).toarray()
    weights = np.triu(np.maximum((usage @ usage.T).toarray() - 1, 0), 1)
    pairs = np.nonzero(weights * squares * squares.T)
    observed = (table @ table.T).toarray()[pairs] / np.sqrt((squares * squares.T)[pairs])

    metric = AnisotropicMetric(np.ones(len(is_categorical)), is_categorical)
    squared = metric.squared_distances(inputs[rows], inputs[rows])
    length_scales = _LENGTH_SCALES * np.sqrt(squared.max())
    decays = np.exp(-squared[pairs] / (2 * np.square(length_scales[:, None])))
    is_within = (data.signs[rows, None] == data.signs[rows])[pairs]
    within = _slopes(decays, observed, weights[pairs] * is_within).clip(0, _MAX_CORRELATION)
    between = _slopes(decays, observed, weights[pairs] * ~is_within).clip(-within, within)
    expected = decays * np.where(is_within, within[:, None], between[:, None])
    best = (np.square(observed - expected) @ weights[pairs]).argmin()
    if within[best] < 0.01:
        return None
    fitted = float(within[best]), float(between[best]), float(length_scales[best])
    return CrnCorrelation(seeds, data.counts, data.signs, *fitted).with_independent_shares()


def _shared_observations(data: ResponseData) -> tuple[tuple[Integers, ...], list[Floats]]:
    """For each scenario, the seeds that others have too, and its residuals with those seeds."""
    distinct = [np.unique(streams, return_index=True) for streams in data.streams]
    all_seeds, uses = np.unique(
        np.concatenate([seeds for seeds, _ in distinct]), return_counts=True
    )
    is_shared = (uses > 1) & (all_seeds != 0)
    numbers = np.cumsum(is_shared) - 1
    seeds, residuals = [], []
    for sample, (own, firsts) in zip(data.samples, distinct, strict=True):
        positions = np.searchsorted(all_seeds, own)
        kept = is_shared[positions]
        scaled = sample / working_unit(sample)
        seeds.append(numbers[positions[kept]])
        residuals.append((scaled - scaled.mean())[firsts[kept]])
    return tuple(seeds), residuals


def _seed_matrix(seeds: tuple[Integers, ...], entries: list[Floats]) -> "scipy.sparse.csr_array":
    """A sparse matrix of the entries, with a row for each scenario and a column for each seed."""
    columns, starts = np.concatenate(seeds), np.cumsum([0, *map(len, seeds)])
    shape = len(seeds), columns.max(initial=0) + 1
    return scipy.sparse.csr_array((np.concatenate(entries), columns, starts), shape=shape)


def _slopes(decays: Floats, observed: Floats, weights: Floats) -> Floats:
    """The slope, through the origin, of the observed correlations on each row of decays."""
    return np.asarray(decays @ (weights * observed) / (np.square(decays) @ weights + 1e-12))
