"""Principal components of n curves with m values each (Ramsay and Silverman 2005, chapter 8).

Components are fitted to the curves that they then reconstruct, so their residuals understate the
error on a new curve. Whatever is claimed for a curve here comes from components found without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats

# A component with less than this share of the first one's variance is rounding error.
_MIN_VARIANCE_SHARE = 1e-14
_FOLDS = 10
_GAP_FOLDS = 5
_GAP_SWEEPS = 3
_MAX_GAP_COMPONENTS = 30
_MAX_ROTATION_STEPS, _ROTATION_TOLERANCE = 100, 1e-5


@dataclass(frozen=True)
class PrincipalComponents:
    """Curves as ``mean + scores @ components``, with r components in falling order of variance."""

    mean: Floats  # (m,)
    components: Floats  # (r, m) orthonormal rows
    variances: Floats  # of the scores of all components, including those beyond the first r

    @classmethod
    def of(cls, curves: Floats, max_count: int) -> Self:
        """The leading components of curves (n, m) without gaps, from the smaller Gram matrix."""
        # Averaging differences keeps a value that all curves share exact.
        mean = curves[0] + (curves - curves[0]).mean(axis=0)
        centered = curves - mean
        is_wide = len(curves) <= curves.shape[1]
        squares, vectors = _eigenpairs(centered @ centered.T if is_wide else centered.T @ centered)
        leading = vectors[:, :max_count].T
        components = leading @ centered if is_wide else leading * centered.any(axis=0)
        components /= np.linalg.norm(components, axis=1, keepdims=True)
        # An eigenvector's sign is arbitrary, and a warm start needs the same one each time.
        peaks = np.take_along_axis(components, np.abs(components).argmax(axis=1)[:, None], axis=1)
        return cls(mean, components * np.sign(peaks), squares / max(len(curves) - 1, 1))

    def __len__(self) -> int:
        return len(self.components)

    def scores(self, curves: Floats) -> Floats:
        """The scores (n, r) of curves (n, m)."""
        return (curves - self.mean) @ self.components.T

    def given(self, is_gap: Booleans) -> tuple[Floats, Floats]:
        """What the values outside the gaps (m,) tell of a curve's scores (Tipping and Bishop 1999).

        Returns
        -------
        gain : array of shape (r, r)
            Turns the scores of the centred curve, with 0 in its gaps, into their expected values.
        covariance : array of shape (r, r)
            That of the errors of those expected values.
        """
        count = len(self)
        # What the components leave out is smooth, not white. Along any one direction its variance
        # is at most that of the next component.
        rest = self.variances[min(count, len(self.variances) - 1)]
        in_gaps = self.components[:, is_gap]
        gain = np.linalg.inv(np.diag(1 + rest / self.variances[:count]) - in_gaps @ in_gaps.T)
        return np.asarray(gain, dtype=float), rest * gain


def varimax(components: Floats) -> Floats:
    """Orthonormal rows (r, m) that span the same curves, each on as few places as possible.

    This is the rotation of Kaiser (1958), by the iteration of Jennrich (2001).
    """
    rotated, criterion = components, 0.0
    for _ in range(_MAX_ROTATION_STEPS):
        squares = np.square(rotated)
        gradient = rotated * (squares - squares.mean(axis=1, keepdims=True))
        left, gains, right = np.linalg.svd(gradient @ components.T)
        rotated = left @ right @ components
        if gains.sum() <= criterion * (1 + _ROTATION_TOLERANCE):
            break
        criterion = gains.sum()
    return rotated


def with_gaps_filled(curves: Floats, index: Floats) -> Floats:
    """Curves (n, m) with each NaN replaced by its expected value, given the rest of its curve.

    The shapes come from the components of other curves, and what they miss is interpolated along
    the index (m,). Every row and every column must have a value.
    """
    is_gap = np.isnan(curves)
    if not is_gap.any():
        return curves
    filled, mean = curves.copy(), np.nanmean(curves, axis=0)
    has_gaps = is_gap.any(axis=1)
    for row in np.flatnonzero(has_gaps):
        filled[row] = _completed(curves[row], mean, index)
    for _ in range(_GAP_SWEEPS):
        for is_left_out in _folds(len(curves), _GAP_FOLDS):
            if not len(rows := np.flatnonzero(is_left_out & has_gaps)):
                continue
            basis = gap_basis(filled[~is_left_out])
            for row in rows if len(basis) else ():
                gain, _ = basis.given(is_gap[row])
                scores = gain @ basis.scores(np.where(is_gap[row], basis.mean, curves[row]))
                filled[row] = _completed(curves[row], basis.mean + scores @ basis.components, index)
    return filled


def gap_basis(curves: Floats) -> PrincipalComponents:
    """As many components as curves (n, m) determine well enough to fill gaps with."""
    return PrincipalComponents.of(curves, min(max(len(curves) // 2, 1), _MAX_GAP_COMPONENTS))


def gap_variances(filled: Floats, is_gap: Booleans, components: Floats) -> Floats:
    """The variances (n, r) that filling the gaps (n, m) adds to the scores on components (r, m)."""
    variances = np.zeros((len(filled), len(components)))
    if not is_gap.any() or not len(basis := gap_basis(filled)):
        return variances
    for row in np.flatnonzero(is_gap.any(axis=1)):
        overlaps = components[:, is_gap[row]] @ basis.components[:, is_gap[row]].T
        variances[row] = np.vecdot(overlaps @ basis.given(is_gap[row])[1], overlaps)
    return variances


def unseen_residuals(curves: Floats, count: int) -> Floats:
    """What is left (n, m) of each curve by `count` components that were found without it."""
    centered = curves - curves[0]
    centered -= centered.mean(axis=0)
    gram = centered @ centered.T
    # Each residual is a combination of the curves, so only n × n matrices are decomposed.
    combinations = np.eye(len(curves))
    for is_left_out in _folds(len(curves), _FOLDS):
        kept, left_out = np.flatnonzero(~is_left_out), np.flatnonzero(is_left_out)
        products = gram[:, kept] - gram[:, kept].mean(axis=1, keepdims=True)
        products -= products[kept].mean(axis=0)
        squares, vectors = _eigenpairs(products[kept], count)
        weights = (products[left_out] @ vectors / squares) @ vectors.T
        weights += (1 - weights.sum(axis=1, keepdims=True)) / len(kept)
        combinations[np.ix_(left_out, kept)] = -weights
    return np.asarray(combinations @ centered)


def _eigenpairs(gram: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """The largest eigenvalues (q,), falling and above rounding error, with their columns."""
    size = len(gram)
    if count == 0:
        return np.empty(0), np.empty((size, 0))
    wanted = None if count is None else (max(size - count, 0), size - 1)
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=wanted)
    kept = np.flatnonzero(values > _MIN_VARIANCE_SHARE * max(values[-1], 0.0))[::-1]
    return values[kept], vectors[:, kept]


def _folds(count: int, fold_count: int) -> Iterator[Booleans]:
    """Which of `count` curves each fold leaves out."""
    fold_count = min(fold_count, count)
    return (np.arange(count) % fold_count == fold for fold in range(fold_count))


def _completed(curve: Floats, expected: Floats, index: Floats) -> Floats:
    """The curve (m,), with `expected` plus the interpolated residual in its gaps."""
    is_gap = np.isnan(curve)
    residuals = np.interp(index, index[~is_gap], (curve - expected)[~is_gap], left=0, right=0)
    return np.where(is_gap, expected + residuals, curve)
