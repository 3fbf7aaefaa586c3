"""Importance sampling of a rare event of standard normal scores.

Subset simulation finds the event (Au and Beck 2001), in any number of dimensions, but its own
estimate is rough. A mixture of normals is therefore fitted to its points, and sampled instead. Two
components always stay at the origin. They keep the weights bounded, and reach any part of the event
that was missed (Hesterberg 1995).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.strategies.failure_probability.inputs import normal_scores

# Each level starts this many Markov chains from the highest points of the level before.
_CHAINS, _CHAIN_LENGTH = 256, 8
_TARGET_ACCEPTANCE = 0.4
# The points of the last level are worth about this many independent ones.
_EFFECTIVE_SIZE = 60
_CLUSTERS, _CLUSTERING_STEPS = 6, 4
_MIN_DIRECTIONS = 3
# A cluster is narrow along a coordinate in which its standard deviation is below this.
_NARROW = 0.4
# No event is followed to a lower probability, which is where derived bounds cut a factor off.
MIN_PROBABILITY = 1e-12
# The wide component reaches this many standard deviations farther out than a typical score lies.
_WIDE_REACH = 3.5
_DEFENSIVE_SHARE = 0.2


class NormalMixture(NamedTuple):
    """c normal components with independent coordinates."""

    shares: Floats  # (c,)
    means: Floats  # (c, k)
    deviations: Floats  # (c, k)

    @classmethod
    def defensive(cls, width: int) -> Self:
        """The standard normal distribution and a wider one, in equal shares."""
        deviations = np.outer([1, np.sqrt(1 + _WIDE_REACH**2 / width)], np.ones(width))
        return cls(np.array([0.5, 0.5]), np.zeros((2, width)), deviations)

    @classmethod
    def joined(cls, mixtures: Sequence["NormalMixture"], shares: Sequence[float] = ()) -> Self:
        """A mixture of mixtures, by default in equal shares."""
        shares = shares or [1 / len(mixtures)] * len(mixtures)
        return cls(
            np.concatenate([s * each.shares for s, each in zip(shares, mixtures, strict=True)]),
            np.vstack([each.means for each in mixtures]),
            np.vstack([each.deviations for each in mixtures]),
        )

    def marginal(self, width: int) -> Self:
        """The distribution of the first coordinates."""
        return type(self)(self.shares, self.means[:, :width], self.deviations[:, :width])

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Quasi-random scores (size, k); size is a power of 2."""
        normals = normal_scores(size, 1 + self.means.shape[1], rng)
        components = self.shares[:-1].cumsum().searchsorted(scipy.special.ndtr(normals[:, 0]))
        return np.asarray(self.means[components] + self.deviations[components] * normals[:, 1:])

    def weights(self, scores: Floats) -> Floats:
        """The standard normal density over this one, at scores (m, k); shape (m,)."""
        precisions = self.deviations**-2
        constants = np.log(self.shares) - np.log(self.deviations).sum(axis=1)
        constants -= (precisions * self.means**2).sum(axis=1) / 2
        log_ratios = scores**2 @ (1 - precisions.T) / 2 + scores @ (precisions * self.means).T
        return np.asarray(1 / np.exp((log_ratios + constants).clip(-100, 100)).sum(axis=1))


def sampling_density(
    margin: Callable[[Floats], Floats], width: int, rng: np.random.Generator
) -> NormalMixture:
    """A density for the event that `margin`, from scores (m, width) to (m,), is above 0.

    If the event is too rare to reach, the density lies where the margin is highest.
    """
    fitted = _fit(_subset_simulation(margin, width, rng), rng)
    shares = [1 - _DEFENSIVE_SHARE, _DEFENSIVE_SHARE]
    return NormalMixture.joined([fitted, NormalMixture.defensive(width)], shares)


def resample(weights: Floats, size: int, rng: np.random.Generator) -> Integers:
    """Rows (size,) in random order, drawn systematically in proportion to the weights (m,)."""
    totals = weights.cumsum()
    rows = totals.searchsorted(totals[-1] * (np.arange(size) + rng.random()) / size)
    return np.asarray(rng.permutation(rows))


def _subset_simulation(
    margin: Callable[[Floats], Floats], width: int, rng: np.random.Generator
) -> Floats:
    """Scores (m, width) that follow the standard normal distribution, given the event.

    The chains move by conditional sampling, with a step that adapts (Papaioannou et al. 2015).
    """
    scores = rng.standard_normal((_CHAINS * _CHAIN_LENGTH, width))
    margins, step = margin(scores), 0.6
    for _ in range(int(-np.log(MIN_PROBABILITY) / np.log(_CHAIN_LENGTH))):
        level = min(np.sort(margins)[-_CHAINS], 0.0)
        starts = rng.permutation(np.flatnonzero(margins >= level))[:_CHAINS]
        states = [(scores[starts], margins[starts])]
        for _ in range(_CHAIN_LENGTH):
            here, heights = states[-1]
            there = np.sqrt(1 - step**2) * here + step * rng.standard_normal(here.shape)
            moves = (reached := margin(there)) >= level
            states.append(
                (np.where(moves[:, None], there, here), np.where(moves, reached, heights))
            )
            step = min(step * np.exp(moves.mean() - _TARGET_ACCEPTANCE), 1.0)
        scores, margins = (np.concatenate(each) for each in zip(*states[1:], strict=True))
        if level == 0:
            break
    return scores


def _fit(scores: Floats, rng: np.random.Generator) -> NormalMixture:
    """Two components for each k-means cluster of the scores (m, k).

    One has a standard deviation of 1, which suits an event that goes on outwards. The other is as
    narrow as the cluster, which suits an event that is small in extent.
    """
    projected = _without_noise(scores)
    centres = projected[:1]
    while (
        len(centres) < _CLUSTERS and (distances := scipy.cluster.vq.vq(projected, centres)[1]).any()
    ):
        centres = np.vstack([centres, projected[resample(distances**2, 1, rng)]])
    for _ in range(_CLUSTERING_STEPS):
        labels = scipy.cluster.vq.vq(projected, centres)[0]
        clusters = labels == np.unique(labels)[:, None]
        averaging = clusters / clusters.sum(axis=1, keepdims=True)
        centres = averaging @ projected
    means, shares = averaging @ scores, clusters.mean(axis=1)
    spreads = np.sqrt(np.abs(averaging @ scores**2 - means**2)) + 1e-6
    is_narrow = spreads < _NARROW
    narrow = np.where(is_narrow, means, centres), np.where(is_narrow, 1.5 * spreads, 1.0)
    return NormalMixture.joined(
        [NormalMixture(shares, centres, np.ones_like(centres)), NormalMixture(shares, *narrow)]
    )


def _without_noise(scores: Floats) -> Floats:
    """The scores (m, k), projected on the directions in which they lie far from the origin.

    In the others a cluster's mean is sampling noise, with which the weights would scatter
    exponentially. The threshold is the largest eigenvalue of noise (Marchenko and Pastur 1967).
    """
    sizes, axes = np.linalg.eigh(scores.T @ scores / len(scores))
    is_kept = sizes > (1 + np.sqrt(len(sizes) / _EFFECTIVE_SIZE)) ** 2
    is_kept[-_MIN_DIRECTIONS:] = True
    return np.asarray(scores @ axes[:, is_kept] @ axes[:, is_kept].T)
