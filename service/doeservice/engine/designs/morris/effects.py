"""The trajectories of Morris (1991), their elementary effects, and statistics of those effects.

An elementary effect is the slope of a response over one step of a trajectory. Factors are ranked by
mu*, the mean absolute effect (Campolongo, Cariboni and Saltelli 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import sqrt

import numpy as np
from pydantic import Field

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Integers, Report, finite_or_none
from doeservice.engine.data import ResponseData
from doeservice.engine.sampling.marginals import Marginal, Marginals

CONFIDENCE = 0.95
_MIN_FOR_SIGMA_INTERVAL = 6


@dataclass(frozen=True)
class Trajectory:
    """A path through a grid that changes one factor at each step, and every factor once."""

    points: Floats  # (k + 1, k) in natural units
    moved: Integers  # (k,) the factor that each step moves
    # (k,) each step as a signed share of its factor's range, or of the probability if it follows
    # a distribution; ±1 for a change of category.
    steps: Floats


def trajectory(marginals: Marginals, levels: int, seed: int, number: int) -> Trajectory:
    """Draw a trajectory on a grid of `levels` values per factor, in steps of half the grid.

    With that step every level is equally likely. Each trajectory has its own random stream, so they
    are independent, and adding more leaves the earlier ones unchanged.
    """
    space = marginals.space
    rng, count = generator(seed, "morris", number), len(space)
    lower, upper, shares = _pairs(marginals, levels, rng)
    is_rising = rng.random(count) < 0.5
    start, end = np.where(is_rising, lower, upper), np.where(is_rising, upper, lower)

    moved = rng.permutation(count)
    has_moved = np.arange(count + 1)[:, None] > np.argsort(moved)
    steps = np.where(is_rising, shares, -shares)
    return Trajectory(np.where(has_moved, end, start), moved, steps[moved])


class ElementaryEffects(Report):
    """A factor's slopes on a response, each scaled to a change from low to high; 95% intervals."""

    factor: str
    response: str
    count: int = Field(description="The number of slopes: one for each usable trajectory.")
    mu_star: float | None = Field(default=None, description="The mean size of the slopes.")
    mu_star_ci_low: float | None = None
    mu_star_ci_high: float | None = None
    mu: float | None = Field(
        default=None, description="Their mean. Null for three or more unordered levels."
    )
    mu_ci_low: float | None = None
    mu_ci_high: float | None = None
    sigma: float | None = Field(
        default=None, description="Their standard deviation: curvature, interactions and noise."
    )
    sigma_ci_low: float | None = None
    sigma_ci_high: float | None = None


@dataclass(frozen=True)
class EffectSample:
    """Elementary effects (trajectories, k) in multiples of `unit`; NaN if a result is missing."""

    values: Floats
    noise_variances: Floats
    unit: float


def compute_effects(
    trajectories: Sequence[Trajectory], numbers: Sequence[Sequence[int]], data: ResponseData
) -> EffectSample:
    """Compute the elementary effect of every factor on every trajectory.

    Parameters
    ----------
    trajectories
        The r trajectories of the design.
    numbers : (r, k + 1)
        The scenario number of each of their points, or 0 if it has none.
    data
        The results for one response.

    Returns
    -------
    EffectSample
        The effects (r, k), and their noise variances where replications show them.
    """
    rows = {number: row for row, number in enumerate(data.scenarios.tolist())}
    unit = working_unit(np.concatenate([[0.0], *data.samples]))
    values = np.full((len(trajectories), len(trajectories[0].moved)), np.nan)
    variances = values.copy()
    for index, (path, scenarios) in enumerate(zip(trajectories, numbers, strict=True)):
        for factor, step, (start, end) in zip(
            path.moved, path.steps, pairwise(scenarios), strict=True
        ):
            if start in rows and end in rows:
                change, variance = _difference(data, rows[start], rows[end], unit)
                values[index, factor], variances[index, factor] = change / step, variance / step**2
    return EffectSample(values, variances, unit)


def describe(slopes: Floats, unit: float, *, is_ordered: bool) -> dict[str, float | None]:
    """The statistics of one factor's slopes (r,), by their names in `ElementaryEffects`."""
    found: dict[str, float] = {}
    if len(slopes) >= 1:
        found |= {"mu_star": np.abs(slopes).mean(), "mu": slopes.mean()}
    if len(slopes) >= 2:
        found["sigma"] = slopes.std(ddof=1)
        found["mu_ci_low"], found["mu_ci_high"] = _student_interval(slopes)
        low, found["mu_star_ci_high"] = _student_interval(np.abs(slopes))
        found["mu_star_ci_low"] = max(low, 0.0)
    if len(slopes) >= _MIN_FOR_SIGMA_INTERVAL:
        found["sigma_ci_low"], found["sigma_ci_high"] = _bonett_interval(slopes)
    return {
        name: finite_or_none(float(value) * unit)
        for name, value in found.items()
        if is_ordered or name not in ("mu", "mu_ci_low", "mu_ci_high")
    }


def _pairs(
    marginals: Marginals, levels: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The two values between which each factor moves, and the size of that step; each is (k,)."""
    space = marginals.space
    grid = np.linspace(-1, 1, levels)
    indices = rng.integers(levels // 2, size=len(space))
    lower, upper = space.from_coded(grid[indices]), space.from_coded(grid[indices + levels // 2])
    # Both may round to the same value of an integer factor that has very few.
    is_stuck = lower == upper
    lower, upper = np.where(is_stuck, space.low, lower), np.where(is_stuck, space.high, upper)
    for column in np.flatnonzero(space.is_categorical).tolist():
        count = int(space.level_counts[column])
        chances = _chances(marginals[column], count) if marginals.is_nonuniform[column] else None
        lower[column], upper[column] = np.sort(rng.choice(count, 2, replace=False, p=chances))
    shares = np.where(space.is_categorical, 1, (space.to_coded(upper) - space.to_coded(lower)) / 2)
    for column in np.flatnonzero(marginals.is_nonuniform & ~space.is_categorical).tolist():
        step = _quantile_step(marginals[column], levels, int(indices[column]))
        lower[column], upper[column], shares[column] = step
    return lower, upper, shares


def _chances(marginal: Marginal, count: int) -> Floats | None:
    """The probabilities of the categories, unless only one of them is possible."""
    weights = np.exp(marginal.log_weight(np.arange(count, dtype=float)))
    return weights / weights.sum() if np.count_nonzero(weights) > 1 else None


def _quantile_step(marginal: Marginal, levels: int, index: int) -> tuple[float, float, float]:
    """A step over half the probability, between the medians of equally likely intervals."""
    lower, upper = marginal.quantile((np.array([index, index + levels // 2]) + 0.5) / levels)
    if lower < upper or not marginal.is_discrete:
        return lower, upper, 0.5
    # One value has most of the probability, so the step is to its neighbour.
    position = min(float(marginal.grid.position(lower)), marginal.grid.last - 1)
    lower, upper = marginal.grid.at(np.array([position, position + 1]))
    return lower, upper, 1.0


def _difference(data: ResponseData, start: int, end: int, unit: float) -> tuple[float, float]:
    """The difference between two scenarios' estimates, and its variance if replications show it."""
    before, after = data.samples[start] / unit, data.samples[end] / unit
    seeds, in_before, in_after = np.intersect1d(
        data.streams[start], data.streams[end], return_indices=True
    )
    # Common seeds cancel only between runs that share one, so the other runs would add noise.
    if len(seeds) >= 2 and seeds.all():
        differences = after[in_after] - before[in_before]
        return differences.mean(), differences.var(ddof=1) / len(seeds)
    change = after.mean() - before.mean()
    if min(len(before), len(after)) < 2:
        return change, np.nan
    return change, before.var(ddof=1) / len(before) + after.var(ddof=1) / len(after)


def _student_interval(values: Floats) -> tuple[float, float]:
    quantile = scipy.stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1)
    half_width = quantile * values.std(ddof=1) / sqrt(len(values))
    return float(values.mean() - half_width), float(values.mean() + half_width)


def _bonett_interval(values: Floats) -> tuple[float, float]:
    """Bonett's interval for a standard deviation, which allows for heavy tails.

    ln(c·s²) ± z·c·√((γ₄ - (n - 3)/n) / (n - 1)), with c = n / (n - z) and the kurtosis γ₄ taken
    around a trimmed mean. Slopes are far from normal, so the chi-square interval will not do.
    """
    count, spread = len(values), float(values.std(ddof=1))
    if spread <= 1e-12 * np.abs(values).max():
        return spread, spread
    centre = scipy.stats.trim_mean(values, 1 / (2 * sqrt(count - 4)))
    kurtosis = count * float(np.sum(((values - centre) / spread) ** 4)) / (count - 1) ** 2
    quantile = float(scipy.stats.norm.ppf((1 + CONFIDENCE) / 2))
    inflation = count / (count - quantile)
    half_width = quantile * inflation * sqrt((kurtosis - (count - 3) / count) / (count - 1))
    middle = spread * sqrt(inflation)
    return middle * float(np.exp(-half_width / 2)), middle * float(np.exp(half_width / 2))
