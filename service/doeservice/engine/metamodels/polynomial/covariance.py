"""The covariance of the scenario means, as their replications show it.

The standard error and the degrees of freedom of any combination of the coefficients.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtr, stdtrit

from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.metamodels.polynomial.sample import UNPAIRED, Sample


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


# Satterthwaite's formula has 0 here and Welch's (1947) has 2. With two or three replications the
# first covers too often and the second too seldom; the choice between them is by Monte Carlo.
_OFFSET = 2 / 3
# Past so many rows, a part is kept only if it has this share of some coefficient's variance.
_ROWS_ALWAYS_KEPT = 200
_NOTABLE_SHARE = 0.03


class Estimates(NamedTuple):
    """Arrays of one shape, with NaN for what is unknown."""

    values: Floats
    std_errors: Floats
    freedom: Floats

    @property
    def t_values(self) -> Floats:
        return self.values / np.where(self.std_errors > 0, self.std_errors, np.nan)

    @property
    def p_values(self) -> Floats:
        return np.asarray(2 * stdtr(self.freedom, -np.abs(self.t_values)))

    def margins(self, confidence: float) -> Floats:
        """The half-widths of the intervals."""
        return np.asarray(-stdtrit(self.freedom, (1 - confidence) / 2) * self.std_errors)


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of q coefficients is ``root.T @ root``, and NaN if it is unknown.

    It may be a sum of independent estimates. The largest are then kept apart as `parts`, since the
    degrees of freedom of a combination depend on how much each of them adds to it.
    """

    root: Floats  # (r, q)
    freedom: float  # of what is not in the parts
    most_freedom: float  # of all the data
    parts: Floats  # (p, q) the rows of one part are neighbours
    part_starts: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # (g,)
    part_freedom: Floats = field(default_factory=lambda: np.empty(0))  # (g,)

    @classmethod
    def single(cls, root: Floats, freedom: float) -> Self:
        """A covariance with the same degrees of freedom in every direction."""
        return cls(_compressed(root), freedom, freedom, np.empty((0, root.shape[1])))

    @classmethod
    def summed(cls, root: Floats, groups: Integers, freedom: Floats, most_freedom: float) -> Self:
        """The rows of a root (r, q) belong to independent groups (r,) with `freedom` (g,)."""
        order = np.argsort(groups, kind="stable")
        present, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        root, freedom = root[order], freedom[present]
        if len(present) == 1:
            return cls.single(root, float(freedom[0]))

        variances = np.add.reduceat(root**2, starts)
        shares = (variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)).max(axis=1)
        # What is saved must not grow with the number of scenarios.
        largest_first = np.argsort(-shares, kind="stable")
        room = _ROWS_ALWAYS_KEPT + 2 * root.shape[1] * (shares[largest_first] > _NOTABLE_SHARE)
        kept = np.zeros(len(present), dtype=bool)
        kept[largest_first[np.cumsum(sizes[largest_first]) <= room]] = True
        rest = _combined_freedom(shares[None, ~kept], freedom[~kept])[0]
        return cls(
            root=_compressed(root),
            freedom=float(rest) if np.isfinite(rest) else most_freedom,
            most_freedom=most_freedom,
            parts=root[np.repeat(kept, sizes)],
            part_starts=np.cumsum(sizes[kept]) - sizes[kept],
            part_freedom=freedom[kept],
        )

    def mapped(self, combinations: Any) -> Self:
        """The uncertainty of m combinations (m, q), which may be a sparse matrix."""
        return replace(
            self, root=(combinations @ self.root.T).T, parts=(combinations @ self.parts.T).T
        )

    def around(self, values: Floats) -> Estimates:
        """The coefficients (q,) with their standard errors and degrees of freedom."""
        std_errors = np.hypot.reduce(self.root, axis=0, initial=0.0)
        if not len(self.parts):
            return Estimates(values, std_errors, np.full(len(values), self.freedom))
        shares = np.add.reduceat((self.parts / std_errors) ** 2, self.part_starts).T
        rest = np.maximum(1 - shares.sum(axis=1), 0.0)
        freedom = _combined_freedom(
            np.column_stack([shares, rest]), np.append(self.part_freedom, self.freedom)
        )
        return Estimates(values, std_errors, np.fmin(freedom, self.most_freedom))

    def to_plain(self) -> PlainData:
        is_known = np.isfinite(self.root).all()
        return {
            # The zeros at the start of each row are left out.
            "root": [np.trim_zeros(row, "f").tolist() for row in self.root] if is_known else None,
            "freedom": self.freedom,
            "most_freedom": self.most_freedom,
            "parts": self.parts.tolist(),
            "part_starts": self.part_starts.tolist(),
            "part_freedom": self.part_freedom.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, width: int) -> Self:
        rows = plain["root"] or [[np.nan] * width]
        root = np.zeros((len(rows), width))
        for position, row in enumerate(rows):
            root[position, width - len(row) :] = row
        return cls(
            root=root,
            freedom=float(plain["freedom"]),
            most_freedom=float(plain["most_freedom"]),
            parts=np.array(plain["parts"], dtype=float).reshape(-1, width),
            part_starts=np.array(plain["part_starts"], dtype=np.int64),
            part_freedom=np.array(plain["part_freedom"], dtype=float),
        )


def _combined_freedom(variances: Floats, freedom: Floats) -> Floats:
    """Of m sums of g independent variance estimates (m, g), which have `freedom` (g,)."""
    spreads = variances**2 @ (1 / (freedom + _OFFSET))
    return np.asarray(variances.sum(axis=1) ** 2 / spreads - _OFFSET)


def _compressed(root: Floats) -> Floats:
    """An upper triangular root of the same covariance; a row of NaN if that is unknown."""
    if not np.isfinite(root).all():
        return root[:1] * np.nan
    return np.asarray(np.linalg.qr(root, mode="r"))
