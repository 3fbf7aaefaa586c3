"""The covariance of the scenario means, as their replications show it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from doeservice.engine.metamodels.polynomial.sample import UNPAIRED, Sample
from doeservice.engine.schema import Booleans, Floats, Integers


@dataclass(frozen=True)
class Scatter:
    """The estimated covariance of the n means is L'L, which is never formed.

    L has a row for each shared seed, and one for the rest of each scenario's noise. With common
    seeds throughout, L'L is (14) in Kleijnen (1997) over m; with none, the diagonal of (11) over m.
    Scenarios that seeds link form a group, and the groups' estimates are independent.
    """

    loadings: csr_array  # (r, n) L
    groups: Integers  # (r,) the group of each row
    freedom: Floats  # (g,) each group's degrees of freedom
    variances: Floats  # (n,) of the means

    @classmethod
    def of(cls, sample: Sample, borrows: Booleans) -> Self:
        """Those in `borrows` (n,), which include the unreplicated, get the pooled variance."""
        count, counts = len(sample.counts), sample.counts
        shares = sample.deviations / np.sqrt(counts * np.maximum(counts - 1, 1))[sample.owners]
        is_paired = sample.streams != UNPAIRED
        own = sample.sum_by_scenario(np.where(is_paired, 0.0, shares**2))
        own = np.where(borrows, sample.pure_variance / counts, own)

        # Scenario i has row i, and seed s has row n + s.
        scenarios = np.arange(count)
        rows = np.concatenate([scenarios, count + sample.streams[is_paired]])
        columns = np.concatenate([scenarios, sample.owners[is_paired]])
        entries = np.concatenate([np.sqrt(own), shares[is_paired]])
        height = int(rows.max()) + 1
        groups = _linked(rows, columns, height, borrows)
        shows = entries != 0
        used, rows = np.unique(rows[shows], return_inverse=True)
        return cls(
            loadings=csr_array((entries[shows], (rows, columns[shows])), shape=(len(used), count)),
            groups=groups[used],
            freedom=_freedom(sample, groups[:count], borrows),
            variances=np.asarray(np.bincount(columns, entries**2), dtype=float),
        )


def _linked(rows: Integers, columns: Integers, height: int, borrows: Booleans) -> Integers:
    """The group of each row. Those that borrow the pooled variance err together, so are linked."""
    borrowers = np.flatnonzero(borrows)
    ends = np.concatenate([rows, borrowers[1:]]), np.concatenate([columns, borrowers[:-1]])
    if len(ends[0]) == len(borrows):
        return np.arange(height)
    links = coo_array((np.ones(len(ends[0])), ends), shape=(height, height))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def _freedom(sample: Sample, groups: Integers, borrows: Booleans) -> Floats:
    """The harmonic mean of m - 1 over each group's scenarios; the pool's if all of them borrow."""
    members = np.bincount(groups, ~borrows)
    inverses = np.bincount(groups, ~borrows / np.maximum(sample.counts - 1, 1))
    pooled = np.full(len(members), float(sample.pure_degrees_of_freedom))
    return np.asarray(np.divide(members, inverses, out=pooled, where=members > 0))
