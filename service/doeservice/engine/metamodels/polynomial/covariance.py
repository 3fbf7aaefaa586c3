"""The covariance of the scenario means, and that of the coefficients which follows from it.

`MeanCovariance` is estimated from the replications. `CoefficientCovariance` gives the standard
error and the degrees of freedom of any linear combination of the coefficients.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats, Integers, PlainData
from doeservice.engine.metamodels.polynomial.sample import UNPAIRED, RegressionSample

# Satterthwaite's formula has 0 here and Welch's (1947) has 2. With two or three replications the
# first covers too often and the second too seldom; the choice between them is by Monte Carlo.
_WELCH_OFFSET = 2 / 3
# Beyond this many rows, a part is kept only if it has this share of some coefficient's variance.
_ROWS_ALWAYS_KEPT = 200
_MIN_KEPT_SHARE = 0.03


@dataclass(frozen=True)
class MeanCovariance:
    """The estimated covariance of the n means is L'L, which is never formed.

    L has a row for each shared seed, and one for the rest of each scenario's noise. With common
    seeds throughout, L'L is (14) in Kleijnen (1997) over m; with none, the diagonal of (11) over m.
    Scenarios that seeds link form a group, and the groups' estimates are independent.
    """

    loadings: "scipy.sparse.csr_array"  # (r, n) L
    groups: Integers  # (r,) the group of each row
    degrees_of_freedom: Floats  # (g,) each group's degrees of freedom
    variances: Floats  # (n,) of the means

    @classmethod
    def of(cls, sample: RegressionSample, uses_pooled: Booleans) -> Self:
        """Estimate it. Scenarios in `uses_pooled` (n,), such as unreplicated ones, are pooled."""
        count, counts = len(sample.counts), sample.counts
        shares = (
            sample.deviations / np.sqrt(counts * np.maximum(counts - 1, 1))[sample.scenario_indices]
        )
        is_paired = sample.streams != UNPAIRED
        own = sample.sum_by_scenario(np.where(is_paired, 0.0, shares**2))
        own = np.where(uses_pooled, sample.pure_variance / counts, own)

        # Scenario i has row i, and seed s has row n + s.
        scenarios = np.arange(count)
        rows = np.concatenate([scenarios, count + sample.streams[is_paired]])
        columns = np.concatenate([scenarios, sample.scenario_indices[is_paired]])
        entries = np.concatenate([np.sqrt(own), shares[is_paired]])
        height = int(rows.max()) + 1
        groups = _linked_groups(rows, columns, height, uses_pooled)
        is_nonzero = entries != 0
        used, rows = np.unique(rows[is_nonzero], return_inverse=True)
        return cls(
            loadings=scipy.sparse.csr_array(
                (entries[is_nonzero], (rows, columns[is_nonzero])), shape=(len(used), count)
            ),
            groups=groups[used],
            degrees_of_freedom=_group_degrees_of_freedom(sample, groups[:count], uses_pooled),
            variances=np.asarray(np.bincount(columns, entries**2), dtype=float),
        )


class LinearEstimates(NamedTuple):
    """Estimates with their standard errors. The arrays have one shape; NaN means unknown."""

    values: Floats
    std_errors: Floats
    degrees_of_freedom: Floats

    @property
    def t_values(self) -> Floats:
        return self.values / np.where(self.std_errors > 0, self.std_errors, np.nan)

    @property
    def p_values(self) -> Floats:
        return np.asarray(2 * scipy.special.stdtr(self.degrees_of_freedom, -np.abs(self.t_values)))

    def margins(self, confidence: float) -> Floats:
        """The half-widths of the intervals."""
        return np.asarray(
            -scipy.special.stdtrit(self.degrees_of_freedom, (1 - confidence) / 2) * self.std_errors
        )


@dataclass(frozen=True)
class CoefficientCovariance:
    """The covariance of q coefficients is ``root.T @ root``, and NaN if it is unknown.

    It may be a sum of independent estimates. The largest are then kept apart as `parts`, since the
    degrees of freedom of a combination depend on how much each of them adds to it.
    """

    root: Floats  # (r, q)
    degrees_of_freedom: float  # of what is not in the parts
    max_degrees_of_freedom: float  # of all the data
    parts: Floats  # (p, q) the rows of one part are neighbours
    part_starts: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # (g,)
    part_degrees_of_freedom: Floats = field(default_factory=lambda: np.empty(0))  # (g,)

    @classmethod
    def single(cls, root: Floats, degrees_of_freedom: float) -> Self:
        """A covariance with the same degrees of freedom in every direction."""
        return cls(
            _compressed(root), degrees_of_freedom, degrees_of_freedom, np.empty((0, root.shape[1]))
        )

    @classmethod
    def summed(
        cls,
        root: Floats,
        groups: Integers,
        degrees_of_freedom: Floats,
        max_degrees_of_freedom: float,
    ) -> Self:
        """A sum over independent groups. The rows of `root` (r, q) belong to `groups` (r,)."""
        order = np.argsort(groups, kind="stable")
        present, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        root, degrees_of_freedom = root[order], degrees_of_freedom[present]
        if len(present) == 1:
            return cls.single(root, float(degrees_of_freedom[0]))

        variances = np.add.reduceat(root**2, starts)
        shares = (variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)).max(axis=1)
        # What is saved must not grow with the number of scenarios.
        largest_first = np.argsort(-shares, kind="stable")
        max_rows = _ROWS_ALWAYS_KEPT + 2 * root.shape[1] * (shares[largest_first] > _MIN_KEPT_SHARE)
        kept = np.zeros(len(present), dtype=bool)
        kept[largest_first[np.cumsum(sizes[largest_first]) <= max_rows]] = True
        rest = _satterthwaite(shares[None, ~kept], degrees_of_freedom[~kept])[0]
        return cls(
            root=_compressed(root),
            degrees_of_freedom=float(rest) if np.isfinite(rest) else max_degrees_of_freedom,
            max_degrees_of_freedom=max_degrees_of_freedom,
            parts=root[np.repeat(kept, sizes)],
            part_starts=np.cumsum(sizes[kept]) - sizes[kept],
            part_degrees_of_freedom=degrees_of_freedom[kept],
        )

    def mapped(self, combinations: Any) -> Self:
        """The covariance of m linear combinations (m, q), which may be a sparse matrix."""
        return replace(
            self, root=(combinations @ self.root.T).T, parts=(combinations @ self.parts.T).T
        )

    def around(self, values: Floats) -> LinearEstimates:
        """The coefficients (q,) with their standard errors and degrees of freedom."""
        std_errors = np.hypot.reduce(self.root, axis=0, initial=0.0)
        if not len(self.parts):
            return LinearEstimates(
                values, std_errors, np.full(len(values), self.degrees_of_freedom)
            )
        shares = np.add.reduceat((self.parts / std_errors) ** 2, self.part_starts).T
        rest = np.maximum(1 - shares.sum(axis=1), 0.0)
        degrees_of_freedom = _satterthwaite(
            np.column_stack([shares, rest]),
            np.append(self.part_degrees_of_freedom, self.degrees_of_freedom),
        )
        return LinearEstimates(
            values, std_errors, np.fmin(degrees_of_freedom, self.max_degrees_of_freedom)
        )

    def to_plain(self) -> PlainData:
        is_known = np.isfinite(self.root).all()
        return {
            # The zeros at the start of each row are left out.
            "root": [np.trim_zeros(row, "f").tolist() for row in self.root] if is_known else None,
            "freedom": self.degrees_of_freedom,
            "most_freedom": self.max_degrees_of_freedom,
            "parts": self.parts.tolist(),
            "part_starts": self.part_starts.tolist(),
            "part_freedom": self.part_degrees_of_freedom.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, width: int) -> Self:
        rows = plain["root"] or [[np.nan] * width]
        root = np.zeros((len(rows), width))
        for position, row in enumerate(rows):
            root[position, width - len(row) :] = row
        return cls(
            root=root,
            degrees_of_freedom=float(plain["freedom"]),
            max_degrees_of_freedom=float(plain["most_freedom"]),
            parts=np.array(plain["parts"], dtype=float).reshape(-1, width),
            part_starts=np.array(plain["part_starts"], dtype=np.int64),
            part_degrees_of_freedom=np.array(plain["part_freedom"], dtype=float),
        )


def _linked_groups(
    rows: Integers, columns: Integers, height: int, uses_pooled: Booleans
) -> Integers:
    """The group of each row. Scenarios that use the pooled variance form one group."""
    pooled_scenarios = np.flatnonzero(uses_pooled)
    ends = (
        np.concatenate([rows, pooled_scenarios[1:]]),
        np.concatenate([columns, pooled_scenarios[:-1]]),
    )
    if len(ends[0]) == len(uses_pooled):
        return np.arange(height)
    links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape=(height, height))
    return np.asarray(
        scipy.sparse.csgraph.connected_components(links, directed=False)[1], dtype=np.int64
    )


def _group_degrees_of_freedom(
    sample: RegressionSample, groups: Integers, uses_pooled: Booleans
) -> Floats:
    """Each group's harmonic mean of m - 1, or the pooled value if all its members use that."""
    members = np.bincount(groups, ~uses_pooled)
    inverses = np.bincount(groups, ~uses_pooled / np.maximum(sample.counts - 1, 1))
    pooled = np.full(len(members), float(sample.pure_degrees_of_freedom))
    return np.asarray(np.divide(members, inverses, out=pooled, where=members > 0))


def _satterthwaite(variances: Floats, degrees_of_freedom: Floats) -> Floats:
    """The Welch-Satterthwaite degrees of freedom of m sums of g variance estimates (m, g)."""
    spreads = variances**2 @ (1 / (degrees_of_freedom + _WELCH_OFFSET))
    return np.asarray(variances.sum(axis=1) ** 2 / spreads - _WELCH_OFFSET)


def _compressed(root: Floats) -> Floats:
    """An upper triangular root of the same covariance; a row of NaN if that is unknown."""
    if not np.isfinite(root).all():
        return root[:1] * np.nan
    return np.asarray(np.linalg.qr(root, mode="r"))
