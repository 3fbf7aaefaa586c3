"""The plausible values of the factors, sampled by sequential Monte Carlo on the metamodel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtr

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.gaussian_process.kernels import to_inputs
from doeservice.engine.sampling.copula import scores_of
from doeservice.engine.strategies.calibration.metamodel import ResidualModel
from doeservice.engine.strategies.calibration.prior import Prior

# Each stage of tempering keeps this share of the effective sample size.
_KEPT_SHARE = 0.4
_MAX_STAGES = 200
_WANTED_ACCEPTANCE = 0.3
_MODE_JUMP_SHARE = 0.1


class Deviance(NamedTuple):
    """Minus twice the log likelihood of points, with the metamodel's error counted.

    In units of the measurement error, a score with prediction e and variance v adds
    (e² + v) / (1 + v): its expected square over its total variance. The normal likelihood would add
    log(1 + v) in place of v / (1 + v), which draws the sample to the simulated scenarios wherever v
    is overstated, and so would narrow the interval of a factor that has no effect.
    """

    model: ResidualModel
    whitening: Floats  # (r, r) turns the scores of the measurement errors into standard normals

    def __call__(self, points: Floats) -> Floats:
        means, variances = self.moments(points)
        return np.asarray(((np.square(means) + variances) / (1 + variances)).sum(axis=1))

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """e and v, both (p, r)."""
        means, variances = self.model.moments(to_inputs(self.model.space, points))
        return means @ self.whitening, variances @ np.square(self.whitening)


def sample_posterior(
    prior: Prior,
    deviance: Callable[[Floats], Floats],
    known: Floats,
    size: int,
    moves: int,
    rng: np.random.Generator,
) -> Floats:
    """Points (size, k) with a density of the prior times exp(-deviance / 2).

    The likelihood is brought in by stages, with resampling and Metropolis moves in each (Del Moral,
    Doucet and Jasra 2006). That keeps separate modes and long ridges, which one chain would miss.

    Parameters
    ----------
    prior, deviance
        The distribution. The deviance may be infinite.
    known
        A few feasible points (c, k) that fit well. They join the first sample, so that the sampler
        cannot overlook a narrow mode that the search has found.
    size, moves
        The number of points, and of moves in each stage.
    rng
        The random stream.
    """
    first = np.vstack([known, prior.draw(size - len(known), rng)])
    particles, power = _Particles(prior, deviance, prior.to_unit(first, rng), rng), 0.0
    if not particles.is_possible.any():
        return first
    for _ in range(_MAX_STAGES):
        power += particles.resample(1 - power)
        is_last = power > 1 - 1e-12
        for _ in range(moves * (2 if is_last else 1)):
            particles.move(power)
        if is_last:
            break
    return prior.from_unit(particles.unit)


class _Particles:
    """A sample in unit coordinates (n, k), and the moves that renew it."""

    def __init__(
        self,
        prior: Prior,
        deviance: Callable[[Floats], Floats],
        unit: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._prior, self._deviance, self._rng = prior, deviance, rng
        self.unit = unit
        self._log_priors, self._deviances = self._evaluate(unit)
        self.is_possible = np.isfinite(self._deviances) & (self._log_priors > -np.inf)
        self._deviances[~self.is_possible] = np.inf
        self._kinds = [self._autoregressive, self._differential]
        self._lengths = [0.5, 0.5]
        self._turn = 0

    def resample(self, remaining: float) -> float:
        """Raise the likelihood's power by as much of the `remaining` as the sample bears."""
        rows = np.flatnonzero(np.isfinite(self._deviances))
        excesses = (self._deviances[rows] - self._deviances[rows].min()) / 2

        def surplus(log_increase: float) -> float:
            weights = np.exp(-np.exp(log_increase) * excesses)
            return float(weights.sum() ** 2 / (weights @ weights) - _KEPT_SHARE * len(rows))

        increase = remaining
        if surplus(np.log(remaining)) < 0:
            least = np.log(0.1 / excesses.max())
            increase = float(np.exp(optimize.brentq(surplus, least, np.log(remaining), xtol=0.02)))
        shares = np.exp(-increase * excesses).cumsum()
        spokes = (np.arange(len(self.unit)) + self._rng.random()) / len(self.unit)
        chosen = rows[shares.searchsorted(spokes * shares[-1])]
        self.unit = self.unit[chosen]
        self._log_priors, self._deviances = self._log_priors[chosen], self._deviances[chosen]
        return increase

    def move(self, power: float) -> None:
        """One Metropolis step for every particle, by each kind of proposal in turn."""
        kind, count = self._turn % len(self._kinds), len(self.unit)
        self._turn += 1
        lengths = self._lengths[kind] * np.exp(self._rng.standard_normal((count, 1)))
        unit, log_ratios = self._kinds[kind](lengths)
        log_priors, deviances = self._evaluate(unit)
        with np.errstate(invalid="ignore"):
            log_ratios += log_priors - self._log_priors - power * (deviances - self._deviances) / 2
        is_taken = log_ratios > -self._rng.standard_exponential(count)
        self.unit[is_taken] = unit[is_taken]
        self._log_priors[is_taken] = log_priors[is_taken]
        self._deviances[is_taken] = deviances[is_taken]
        change = np.exp(3 * (is_taken.mean() - _WANTED_ACCEPTANCE))
        self._lengths[kind] = min(self._lengths[kind] * change, 3.0)

    def _evaluate(self, unit: Floats) -> tuple[Floats, Floats]:
        points = self._prior.from_unit(unit)
        return self._prior.log_density(points), self._deviance(points)

    def _autoregressive(self, lengths: Floats) -> tuple[Floats, Floats]:
        """A step that keeps the normal distribution which fits the sample's normal scores.

        It is accepted often even with many factors (Cotter, Roberts, Stuart and White 2013).
        """
        scores, lengths = scores_of(self.unit), np.minimum(lengths, 1)
        center = scores.mean(axis=0)
        _, sizes, axes = np.linalg.svd(scores - center, full_matrices=False)
        sizes = np.maximum(sizes / np.sqrt(len(scores)), 1e-12)
        old = (scores - center) @ axes.T / sizes
        new = np.sqrt(1 - lengths**2) * old + lengths * self._rng.standard_normal(old.shape)
        proposed = center + (new * sizes) @ axes
        squares = np.square(new) - np.square(old)
        log_ratios = squares.sum(axis=1) - (np.square(proposed) - np.square(scores)).sum(axis=1)
        return ndtr(proposed), log_ratios / 2

    def _differential(self, lengths: Floats) -> tuple[Floats, Floats]:
        """A step along the difference of two other particles (ter Braak 2006).

        It follows ridges, and with a length of 1 it jumps between modes.
        """
        count = len(self.unit)
        lengths = np.where(self._rng.random((count, 1)) < _MODE_JUMP_SHARE, 1, lengths)
        first, second = self.unit[self._rng.integers(count, size=(2, count))]
        return (self.unit + lengths * (first - second)) % 1, np.zeros(count)
