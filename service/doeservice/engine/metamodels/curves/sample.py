"""The curves of a study's runs, averaged by scenario, with what replications show of the noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.curves.basis import with_gaps_filled
from doeservice.engine.metamodels.kriging.model_selection import MIN_SCENARIOS
from doeservice.engine.metamodels.kriging.training import near_duplicate_groups
from doeservice.engine.metamodels.transforms import IDENTITY, ResponseTransform
from doeservice.engine.study.space import Space


@dataclass(frozen=True)
class CurveSample:
    """N independent curves of n clearly different scenarios, in multiples of `unit`.

    Only the m places of the index at which enough scenarios have a value are kept.
    """

    firsts: Integers  # (n,) each scenario's row in the points that were given
    points: Floats  # (n, k) in natural units
    is_kept: Booleans  # which places of the whole index are among the m
    unit: float
    means: Floats  # (n, m) with the gaps filled
    is_gap: Booleans  # (n, m) where none of a scenario's runs has a value
    rows: Integers  # (N,) each run's scenario
    streams: Integers  # (N,) each run's seed, or 0
    signs: Integers  # (n,) as in `ResponseData`
    # (N, m) each run less its scenario's mean; None if no replications differ.
    deviations: Floats | None

    @classmethod
    def of(
        cls,
        space: Space,
        points: Floats,
        curves: Floats,
        *,
        index: Floats | None = None,
        rows: Integers | None = None,
        streams: Integers | None = None,
        signs: Integers | None = None,
        transform: ResponseTransform = IDENTITY,
    ) -> Self | None:
        """Average the runs of each scenario, and fill the gaps that remain.

        Parameters
        ----------
        space, points
            The factors, and the scenarios' points (n, k) in natural units.
        curves, index
            The runs' curves (N, M) with NaN for a gap, and their rising times or places (M,).
        rows, streams
            Each run's row of `points` and its seed, both (N,). By default, one run a scenario.
        signs
            The scenarios' blocks (n,), as in `ResponseData`.
        transform
            Of the means, in multiples of `unit`. It is only for curves without noise.

        Returns
        -------
        CurveSample or None
            None if no place has values from enough scenarios for Kriging.
        """
        rows = np.arange(len(curves)) if rows is None else rows
        for group in near_duplicate_groups(space, points) or ():
            rows = np.where(np.isin(rows, group), group[0], rows)
        is_known = ~np.isnan(curves)
        is_kept = (_sums(is_known, rows) > 0).sum(axis=0) >= MIN_SCENARIOS
        if not is_kept.any():
            return None
        runs = np.flatnonzero(is_known[:, is_kept].any(axis=1))
        firsts, rows = np.unique(rows[runs], return_inverse=True)
        curves = curves[np.ix_(runs, is_kept)]
        unit = working_unit(np.array([np.nanmin(curves), np.nanmax(curves)]))
        curves /= unit
        means, deviations = _means_and_deviations(curves, rows)
        for mean in () if transform.is_identity else means:
            mean[:] = transform.forward(mean)
        places = np.arange(len(is_kept), dtype=float) if index is None else index
        return cls(
            firsts=firsts,
            points=points[firsts],
            is_kept=is_kept,
            unit=unit,
            means=with_gaps_filled(means, places[is_kept]),
            is_gap=np.isnan(means),
            rows=rows,
            streams=np.zeros(len(runs), dtype=np.int64) if streams is None else streams[runs],
            signs=np.ones(len(firsts), dtype=np.int64) if signs is None else signs[firsts],
            deviations=deviations,
        )

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def counts(self) -> Integers:
        """The runs of each scenario, shape (n,)."""
        return np.bincount(self.rows)

    @cached_property
    def variances(self) -> Floats:
        """The variances (m,) of the scenarios' means."""
        return np.asarray(np.var(self.means, axis=0, ddof=1, where=~self.is_gap))

    @cached_property
    def extremes(self) -> Floats:
        """The lowest and the highest (2, m) of the scenarios' means, outside their gaps."""
        is_known = ~self.is_gap
        lowest = self.means.min(axis=0, where=is_known, initial=np.inf)
        return np.array([lowest, self.means.max(axis=0, where=is_known, initial=-np.inf)])

    def thinned(self, size: int) -> Self:
        """The mean curves of up to `size` scenarios, each as a single run."""
        kept = np.linspace(0, len(self) - 1, min(size, len(self))).round().astype(int)
        return replace(
            self,
            firsts=self.firsts[kept],
            points=self.points[kept],
            means=self.means[kept],
            is_gap=self.is_gap[kept],
            rows=np.arange(len(kept)),
            streams=np.zeros(len(kept), dtype=np.int64),
            signs=self.signs[kept],
            deviations=None,
        )

    def mean_squares(self, curves: Floats) -> Floats:
        """The mean squares (m,) of curves (n, m), over the scenarios that have a value there."""
        is_known = ~self.is_gap
        return np.asarray(np.einsum("ij,ij,ij->j", curves, curves, is_known) / is_known.sum(axis=0))

    def column_means(self, numbers: Floats) -> Floats:
        """The means (r, m) of numbers (r, n), over the scenarios that have a value there."""
        return np.asarray(numbers @ ~self.is_gap / np.sum(~self.is_gap, axis=0))

    def widened(self, values: Floats, filler: float) -> Floats:
        """Values (..., m) on the whole index, with the filler at the places that were not kept."""
        if self.is_kept.all():
            return values
        whole = np.full((*values.shape[:-1], len(self.is_kept)), filler)
        whole[..., self.is_kept] = values
        return whole

    def score_data(self, scores: Floats, component: Floats) -> ResponseData:
        """The scenarios' scores (n,) on a component (m,), as a response with its replications."""
        spread = np.zeros(len(self.rows))
        if self.deviations is not None:
            spread = self.deviations @ component
        squares = np.bincount(self.rows, np.square(spread))
        pairs = np.where(self.counts > 1, self.counts * (self.counts - 1), np.nan)
        order, starts = np.argsort(self.rows, kind="stable"), np.cumsum(self.counts)[:-1]
        return ResponseData(
            response="score",
            scenarios=self.firsts,
            points=self.points,
            estimates=scores,
            variances=squares / pairs,
            samples=tuple(np.split((scores[self.rows] + spread)[order], starts)),
            streams=tuple(np.split(self.streams[order], starts)),
            signs=self.signs,
            run_count=len(self.rows),
        )

    def noise(self, without: Floats | None = None) -> tuple[Floats, Floats]:
        """The noise in the scenarios' means, outside the components `without` (r, m) if given.

        Returns
        -------
        between : array of shape (m,)
            The variance by which it makes the scenarios differ.
        shared : array of shape (m,)
            The variance of its average over the scenarios, which common seeds do not let vanish.
        """
        deviations, counts = self.deviations, self.counts[self.rows]
        if deviations is None:
            return np.zeros(self.means.shape[1]), np.zeros(self.means.shape[1])
        if without is not None:
            deviations = deviations - (deviations @ without.T) @ without
        run_variances = np.einsum("ij,ij->j", deviations, deviations) / (len(counts) - len(self))
        total = run_variances * np.mean(1 / self.counts)
        # Runs with different seeds are independent, so each seed's sum is one observation.
        seeds = np.where(self.streams == 0, -1 - np.arange(len(counts)), self.streams)
        weights = 1 / np.sqrt(counts * np.maximum(counts - 1, 1)) / np.sum(self.counts > 1)
        by_seed = _sums(deviations, np.unique(seeds, return_inverse=True)[1], weights)
        shared = np.minimum(np.einsum("ij,ij->j", by_seed, by_seed), total)
        return total - shared, shared


def _sums(values: Floats | Booleans, groups: Integers, weights: Floats | None = None) -> Floats:
    """The weighted sums (g, m) of the rows of values (N, m) in each of the groups (N,)."""
    count = len(groups)
    entries = np.ones(count) if weights is None else weights
    shape = groups.max(initial=-1) + 1, count
    return np.asarray(
        scipy.sparse.csr_array((entries, (groups, np.arange(count))), shape=shape) @ values
    )


def _means_and_deviations(curves: Floats, rows: Integers) -> tuple[Floats, Floats | None]:
    """Each scenario's mean (n, m), NaN in its gaps, and the runs' deviations (N, m) from it."""
    run_counts = np.bincount(rows)
    if run_counts.max() == 1:
        return curves[np.argsort(rows)], None
    is_known = ~np.isnan(curves)
    counts = _sums(is_known, rows)
    means = _sums(np.nan_to_num(curves), rows) / np.where(counts > 0, counts, np.nan)
    deviations = np.nan_to_num(curves - means[rows], copy=False)
    # The mean of equal values differs from them by rounding.
    deviations[np.abs(deviations) <= 8 * np.spacing(np.abs(curves))] = 0
    # Where some of a scenario's runs have a gap, the others weigh more in its mean.
    deviations *= (run_counts[:, None] / np.maximum(counts, 1))[rows]
    return means, deviations if deviations.any() else None
