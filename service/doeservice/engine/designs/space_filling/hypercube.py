"""Construct Latin hypercubes by pairing the factors' values into feasible points.

A maximin hypercube in few factors starts from a rank-1 lattice, which is quick to find at any size.
Point i of the lattice is i·g modulo n, and a column is a permutation if its multiplier in g is
coprime to n. Every difference of two points is itself a point, so n - 1 lengths bound all the
distances from below.
"""

from typing import Literal, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.designs.distances import MixedDistance, distance_of
from doeservice.engine.designs.space_filling.correlated import (
    with_correlations,
    without_correlations,
)
from doeservice.engine.designs.space_filling.duplicates import distinct_points
from doeservice.engine.designs.space_filling.representative import representative_points
from doeservice.engine.designs.space_filling.strata import (
    Placement,
    missing_quantiles,
    missing_values,
)
from doeservice.engine.designs.space_filling.swaps import (
    SwapTracker,
    anneal_maximin,
    decorrelate,
    match_ranks,
    repair,
)
from doeservice.engine.sampling.sampler import Sampler

Pairing: TypeAlias = Literal["maximin", "orthogonal", "random"]

# The annealing needs whole numbers. At this scale their squared distances are still exact.
_SPAN = 2.0**18
# Under a + b <= 1 the only Latin design is the diagonal. So a design stays Latin only if its mean
# distance to each face is at least this share of that of the region's own points.
_MIN_RELATIVE_SLACK = 0.5
_MIN_SAMPLE = 1_000
_CANDIDATES_PER_ROW = 8
_MAX_COMPARED_ROWS = 1_000

# With fewer points or more factors, annealing does as well from a random start as from a lattice.
_MIN_LATTICE_POINTS = 50
MAX_LATTICE_FACTORS = 20

_MULTIPLIER_CANDIDATES = 256
_SHORT_VECTORS = 256
# Columns with a·g₁ = ±b·g₂ fall on a few lines, and have a correlation of up to 1 / (a·b).
_MAX_BARRED_PRODUCT = 19


def hypercube(
    sampler: Sampler,
    existing: Floats,
    size: int,
    pairing: Pairing,
    placement: Placement,
    rng: np.random.Generator,
) -> Floats:
    """Construct a Latin hypercube (McKay, Beckman and Conover 1979), or extend a design to one.

    Parameters
    ----------
    sampler
        The factors' distributions and correlations, and the feasible region.
    existing : (m, k)
        Points that the design must start with. There may be none.
    size
        The number of points, including the existing ones.
    pairing
        The criterion by which the values of different factors are combined.
    placement
        Where each value lies within its stratum.
    rng
        The random stream.

    Returns
    -------
    (size, k)
        Points in natural units. The new ones are feasible, and the design is Latin if the
        constraints and the existing points allow that.
    """
    fixed = len(existing)
    if sampler.has_constrained_correlations:
        # Only drawing the infeasible rows again keeps to the joint distribution.
        pairing = "random"
    values = missing_values(sampler.marginals, existing, size, placement, rng)
    start = starting_hypercube if pairing == "maximin" else random_hypercube
    ranks = start(len(values), len(sampler.space), rng)
    earlier = without_correlations(sampler, existing, rng)
    points = np.vstack([earlier, np.take_along_axis(values, ranks, axis=0)])
    if sampler.region.equalities and not sampler.has_constrained_correlations:
        points[fixed:] = _onto_equalities(sampler, points, pairing, rng, fixed)
    elif pairing != "random":
        pattern = _search(sampler, points, pairing, rng, fixed, None)
        points[fixed:] = match_ranks(values, pattern[fixed:])
        if not sampler.region.contains(points[fixed:]).all():
            tracker = SwapTracker(sampler.region, _into_region(sampler, points, rng, fixed))
            _search(sampler, tracker.kept, pairing, rng, fixed, tracker)
            points = tracker.kept
    points = with_correlations(sampler, np.vstack([existing, points[fixed:]]), fixed, rng)
    # Swaps would bias a random sample. After a search, only rounding can leave anything to do.
    points[fixed:] = sampler.redraw(points[fixed:], rng)
    return distinct_points(sampler, points, rng, fixed)


def random_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """Ranks of shape (size, factor_count), each column a random permutation of 0..size-1."""
    return rng.permuted(np.tile(np.arange(size)[:, None], factor_count), axis=0)


def maximin_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """Ranks like those of `random_hypercube`, with a large smallest distance between the rows.

    The effort is bounded by counts, so the same stream always gives the same design.
    """
    metric = MixedDistance(np.zeros(factor_count, dtype=bool))
    start = starting_hypercube(size, factor_count, rng)
    return anneal_maximin(start.astype(float), metric, rng).astype(np.int64)


def starting_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers:
    """The best ranks that can be had without comparing all pairs of points."""
    if size >= _MIN_LATTICE_POINTS and factor_count <= MAX_LATTICE_FACTORS:
        lattice = lattice_hypercube(size, factor_count, rng)
        if lattice is not None:
            return lattice
    return random_hypercube(size, factor_count, rng)


def lattice_hypercube(size: int, factor_count: int, rng: np.random.Generator) -> Integers | None:
    """Ranks (size, factor_count), or None if every lattice has two strongly correlated columns."""
    usable = np.flatnonzero(np.gcd(np.arange(size // 2 + 1), size) == 1)
    multipliers = np.ones(1, dtype=np.int64)
    sweeps = 3 if size * factor_count**2 <= 10**7 else 1
    # Choose one multiplier at a time, then choose each again in the light of all the others.
    for _ in range(sweeps * (factor_count - 1)):
        if len(multipliers) == factor_count:
            multipliers, incumbent = np.delete(multipliers, 1), multipliers[1:2]
        else:
            incumbent = multipliers[:0]
        drawn = rng.choice(usable, min(len(usable), _MULTIPLIER_CANDIDATES), replace=False)
        candidates = _unrelated_multipliers(np.concatenate([incumbent, drawn]), multipliers, size)
        if not len(candidates):
            return None
        multipliers = np.append(multipliers, _best_multiplier(candidates, multipliers, size))
    signs = rng.choice([-1, 1], factor_count)
    shifts = rng.integers(size, size=factor_count)
    return (np.outer(rng.permutation(size), signs * multipliers) + shifts) % size


def _search(
    sampler: Sampler,
    points: Floats,
    pairing: Pairing,
    rng: np.random.Generator,
    fixed: int,
    tracker: SwapTracker | None,
) -> Floats:
    """A pattern (n, k) whose columns are in a better order than those of the points."""
    unit = sampler.marginals.scaled(points)
    if pairing == "maximin":
        return anneal_maximin(
            np.rint(unit * _SPAN), distance_of(sampler.space, _SPAN), rng, fixed, tracker
        )
    return decorrelate(unit, rng, fixed, tracker)


def _onto_equalities(
    sampler: Sampler, points: Floats, pairing: Pairing, rng: np.random.Generator, fixed: int
) -> Floats:
    """The rows after the `fixed` ones, made feasible. The unconstrained factors stay Latin."""
    points, constrained, count = points.copy(), sampler.is_constrained_factor, len(points) - fixed
    if count:
        is_random = pairing == "random"
        even = representative_points(sampler, points[:fixed], count, rng, is_random=is_random)
        points[fixed:, constrained] = even[:, constrained]
    if pairing != "random" and not constrained.all():
        tracker = SwapTracker(sampler.region, points)
        _search(sampler, points, pairing, rng, fixed, tracker)
        points = tracker.kept
    return points[fixed:]


def _into_region(sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int) -> Floats:
    """Feasible points (n, k): a reordering of these, or else with the region's own quantiles."""
    region, constrained, count = sampler.region, sampler.is_constrained_factor, len(points) - fixed
    sample = sampler.draw(max(_MIN_SAMPLE, 2 * len(points)), rng)
    room, usual = (region.limits - region.matrix @ each.mean(axis=0) for each in (points, sample))
    if (room >= _MIN_RELATIVE_SLACK * usual).all():
        latin = repair(region, points, rng, fixed)
        if region.contains(latin[fixed:]).all():
            return latin

    points = points.copy()
    quantiles = missing_quantiles(sample[:, constrained], points[:fixed, constrained], len(points))
    points[fixed:, constrained] = match_ranks(quantiles, sample[:count, constrained])
    points = repair(region, points, rng, fixed)
    _replace_infeasible(sampler, points, sample[count:], rng, fixed)
    return points


def _replace_infeasible(
    sampler: Sampler, points: Floats, sample: Floats, rng: np.random.Generator, fixed: int
) -> None:
    """Give each infeasible row, in place, the constrained values of an isolated sample point."""
    constrained, metric = sampler.is_constrained_factor, distance_of(sampler.space)
    rows = fixed + np.flatnonzero(~sampler.region.contains(points[fixed:]))
    points[np.ix_(rows, constrained)] = sample[: len(rows), constrained]
    # Choosing by distance would flatten a distribution that the design is to follow.
    if len(points) > _MAX_COMPARED_ROWS or sampler.marginals.is_nonuniform[constrained].any():
        return
    unit, sample_unit = sampler.marginals.scaled(points), sampler.marginals.scaled(sample)
    for row in rows.tolist():
        picks = rng.choice(len(sample), _CANDIDATES_PER_ROW, replace=False)
        candidates = np.where(constrained, sample_unit[picks], unit[row])
        best = metric.between(candidates, np.delete(unit, row, axis=0)).min(axis=1, initial=np.inf)
        unit[row] = candidates[best.argmax()]
        points[row, constrained] = sample[picks[best.argmax()], constrained]


def _unrelated_multipliers(candidates: Integers, multipliers: Integers, size: int) -> Integers:
    """The candidates that are in no ratio of small numbers to any of the multipliers."""
    largest = min(_MAX_BARRED_PRODUCT, size // 8)
    for a in range(1, largest + 1):
        b = np.arange(1, largest // a + 1)
        related = _wrapped_lengths(b, multipliers, size)
        candidates = candidates[
            ~np.isin(_wrapped_lengths(np.array([a]), candidates, size)[0], related)
        ]
    return candidates


def _best_multiplier(candidates: Integers, multipliers: Integers, size: int) -> int:
    """The candidate with which the lattice's shortest vector is longest."""
    steps = np.arange(1, size // 2 + 1)
    squared = np.square(_wrapped_lengths(steps, multipliers, size)).sum(axis=1)
    # A few short vectors give an upper bound, which rules most candidates out unseen.
    short = np.argsort(squared, kind="stable")[:_SHORT_VECTORS]
    bounds = (squared[short, None] + _wrapped_lengths(steps[short], candidates, size) ** 2).min(
        axis=0
    )
    best, longest = int(candidates[0]), 0
    for position in np.argsort(-bounds, kind="stable"):
        if bounds[position] <= longest:
            break
        near = squared <= bounds[position]
        added = _wrapped_lengths(steps[near], candidates[[position]], size)[:, 0]
        shortest = (squared[near] + added**2).min()
        if shortest > longest:
            best, longest = int(candidates[position]), shortest
    return best


def _wrapped_lengths(steps: Integers, multipliers: Integers, size: int) -> Integers:
    """How far each step (m,) times each multiplier (k,) is from a multiple of `size`: (m, k)."""
    residues = np.outer(steps, multipliers) % size
    return np.minimum(residues, size - residues)
