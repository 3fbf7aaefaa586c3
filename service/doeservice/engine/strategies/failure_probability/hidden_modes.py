"""How much probability a way to fail could add of which the results give no sign.

A response is often the worst of several mechanisms. One that is steep stays below the others until
it is near the limit, and no metamodel foresees it. To first order, its failure region is a
half-space of standard normal scores (Hasofer and Lind 1974), which holds no safe scenario. In each
direction, the safe scenario that lies farthest out therefore bounds its probability.
"""

from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.strategies.failure_probability.importance import MIN_PROBABILITY
from doeservice.engine.strategies.failure_probability.limit_state import LimitState

_DIRECTIONS = 512
# The points from each half-space that tell how much of it is predicted to fail anyway.
_TAIL_SAMPLES = 12
# No factor of a probe lies more than this many standard deviations beyond the distance it checks.
_OVERSHOOT = 0.75
# Shorter probes serve where the longest would fail by a known mode, or break a constraint.
_PROBE_LENGTHS = np.array([1.0, 0.8])[:, None, None]
# The search for the largest suspected half-space turns the best few by these angles, in radians.
_SEARCH_ANGLES, _SEARCH_STARTS, _SEARCH_TURNS = (0.5, 0.3, 0.15), 4, 24


class _HalfSpaces(NamedTuple):
    """The largest half-space without a safe scenario, in each of d directions."""

    weights: Floats  # (d, k), of the factors' own scores, which may be correlated
    distances: Floats  # (d,), from the origin
    safe_shares: Floats  # (d,), of their probability that is predicted to be safe
    # (d,) Whether one holds a scenario that failed, though it is mostly predicted to be safe.
    is_suspected: Booleans
    samples: Floats  # (d, k), a point in each, which is predicted to be safe if any of them is

    @property
    def additions(self) -> Floats:
        """The probability (d,) that each would add."""
        return np.asarray(self.safe_shares * scipy.special.ndtr(-self.distances))


class HiddenModes:
    """Half-spaces in random directions, and then those to which a failed scenario points."""

    def __init__(self, state: LimitState, confidence: float, rng: np.random.Generator) -> None:
        self._state, self._confidence, self._root = state, confidence, state.inputs.correlation_root
        results, width = state.outcomes.data.points, state.inputs.count
        is_safe = self._is_safe(results)
        self._safe, self._failed = results[is_safe], results[~is_safe & state.outcomes.fails]
        spaces = self._half_spaces(rng.standard_normal((_DIRECTIONS, width)), rng)
        for angle in _SEARCH_ANGLES if spaces.is_suspected.any() else ():
            best = np.argsort(-spaces.additions * spaces.is_suspected)[:_SEARCH_STARTS]
            starts = spaces.weights[best.repeat(_SEARCH_TURNS)]
            turns = angle / np.sqrt(width) * rng.standard_normal(starts.shape)
            found = self._half_spaces(starts + turns, rng)
            kept = (each[found.is_suspected] for each in found)
            spaces = _HalfSpaces._make(map(np.concatenate, zip(spaces, kept, strict=True)))
        self._spaces = spaces
        # The most that a hidden mode adds: in the share `confidence` of the random directions, and
        # in all the suspected ones.
        self.bound = self._bound(spaces.distances)

    def probes(self, pending: Floats, negligible: float, enough: float, count: int) -> Floats:
        """Up to `count` points that, if safe like the `pending` ones, lower the bound to `enough`.

        Each in turn does most to move the half-spaces out to where they are `negligible`.
        """
        spaces, negligible = self._spaces, max(negligible, MIN_PROBABILITY)
        needed = -scipy.special.ndtri(negligible / np.maximum(spaces.safe_shares, 2 * negligible))
        candidates = self._candidates(float(needed.max()))
        reaches = np.minimum(self._reaches(candidates, spaces.weights), needed)  # (c, d)
        chances = self._safe_chances(candidates)
        expected = self._farthest(pending[self._is_safe(pending)], spaces.weights)
        distances = np.maximum(spaces.distances, expected)
        rows: list[int] = []
        while len(rows) < count and self._bound(distances) > enough:
            matters = spaces._replace(distances=distances).additions > enough
            # Once the random directions are settled, only the suspected ones are worth a probe.
            if matters[:_DIRECTIONS].mean() <= 1 - self._confidence:
                matters &= spaces.is_suspected
            gains = chances * (np.maximum(reaches - distances, 0) @ matters)
            if not gains.any():
                break
            rows.append(int(gains.argmax()))
            distances = np.maximum(distances, reaches[rows[-1]])
        return candidates[rows]

    def _bound(self, distances: Floats) -> float:
        additions = self._spaces._replace(distances=distances).additions
        at_random = np.quantile(additions[:_DIRECTIONS], self._confidence)
        return float(additions[self._spaces.is_suspected].max(initial=at_random))

    def _candidates(self, distance: float) -> Floats:
        """Points (c, k) that are predicted to be safe, well beyond this distance if possible.

        Random directions in k factors are at cosines of about 1/√k. The radius grows likewise, so
        that a probe passes the distance in a similar share of them, whatever k is.
        """
        inputs, directions = self._state.inputs, self._spaces.weights @ self._root.T
        radius, farthest = distance * np.sqrt(1 + inputs.count / 3), distance + _OVERSHOOT
        scores = (radius * _PROBE_LENGTHS * directions).clip(-farthest, farthest)
        points = np.vstack([inputs.points(scores.reshape(-1, inputs.count)), self._spaces.samples])
        return points[self._is_safe(points)]

    def _half_spaces(self, weights: Floats, rng: np.random.Generator) -> _HalfSpaces:
        """Those across the weighted sums (d, k) of the factors' own scores."""
        inputs, count = self._state.inputs, len(weights)
        weights = weights / np.linalg.norm(weights @ self._root.T, axis=1, keepdims=True)
        distances = self._farthest(self._safe, weights)
        points = inputs.points(_scores_beyond(weights @ self._root.T, distances, rng))
        is_safe = self._is_safe(points).reshape(_TAIL_SAMPLES, count)
        shares = is_safe.mean(axis=0) / inputs.allowed_share
        is_suspected = (self._farthest(self._failed, weights) > distances) & (shares > 0.5)
        samples = points[is_safe.argmax(axis=0) * count + np.arange(count)]
        return _HalfSpaces(weights, distances, shares, is_suspected, samples)

    def _farthest(self, points: Floats, weights: Floats) -> Floats:
        reaches = self._reaches(points, weights)
        return np.asarray(reaches.max(axis=0, initial=scipy.special.ndtri(MIN_PROBABILITY)))

    def _reaches(self, points: Floats, weights: Floats) -> Floats:
        """How far out (m, d) points (m, k) lie in each direction (d, k)."""
        low, high = self._state.inputs.score_ranges(points)
        return np.asarray(low @ np.minimum(weights.T, 0) + high @ np.maximum(weights.T, 0))

    def _is_safe(self, points: Floats) -> Booleans:
        if not len(points):
            return np.zeros(0, dtype=bool)
        is_within = [margin.means(points) <= 0 for margin in self._state.margins]
        return np.asarray(np.all([*is_within, self._state.inputs.allows(points)], axis=0))

    def _safe_chances(self, points: Floats) -> Floats:
        chances = np.ones(len(points))
        for margin in self._state.margins if len(points) else ():
            means, errors = margin.moments(points)
            chances *= scipy.special.ndtr(
                np.divide(-means, errors, np.full_like(means, np.inf), where=errors > 0)
            )
        return chances


def _scores_beyond(directions: Floats, distances: Floats, rng: np.random.Generator) -> Floats:
    """Standard normal scores (s d, k) in each of d half-spaces in turn, the outermost first."""
    strata = np.arange(1, _TAIL_SAMPLES + 1)[:, None] - rng.random((_TAIL_SAMPLES, len(distances)))
    along = -scipy.special.ndtri(scipy.special.ndtr(-distances) * strata / _TAIL_SAMPLES)
    scores = rng.standard_normal((_TAIL_SAMPLES, *directions.shape))
    scores += (along - (scores * directions).sum(axis=2))[..., None] * directions
    return scores.reshape(-1, directions.shape[1])
