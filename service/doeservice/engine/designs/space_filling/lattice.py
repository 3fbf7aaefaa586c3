"""Lattice hypercubes: well spread in a few factors, and quick to find at any size.

Point i of a rank-1 lattice is i·g modulo n. Each column is a permutation if its multiplier in g has
no divisor in common with n. Every difference of two points is itself a point, so n - 1 lengths
bound all the distances from below.
"""

import numpy as np

from doeservice.engine.core.schema import Integers

_CANDIDATES = 256
_SHORT_VECTORS = 256
# Columns with a·g₁ = ±b·g₂ fall on a few lines, and have a correlation of up to 1 / (a·b).
_MAX_BARRED_PRODUCT = 19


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
        drawn = rng.choice(usable, min(len(usable), _CANDIDATES), replace=False)
        candidates = _unrelated(np.concatenate([incumbent, drawn]), multipliers, size)
        if not len(candidates):
            return None
        multipliers = np.append(multipliers, _best(candidates, multipliers, size))
    signs = rng.choice([-1, 1], factor_count)
    shifts = rng.integers(size, size=factor_count)
    return (np.outer(rng.permutation(size), signs * multipliers) + shifts) % size


def _unrelated(candidates: Integers, multipliers: Integers, size: int) -> Integers:
    """The candidates that are in no ratio of small numbers to any of the multipliers."""
    largest = min(_MAX_BARRED_PRODUCT, size // 8)
    for a in range(1, largest + 1):
        b = np.arange(1, largest // a + 1)
        related = _lengths(b, multipliers, size)
        candidates = candidates[~np.isin(_lengths(np.array([a]), candidates, size)[0], related)]
    return candidates


def _best(candidates: Integers, multipliers: Integers, size: int) -> int:
    """The candidate with which the lattice's shortest vector is longest."""
    steps = np.arange(1, size // 2 + 1)
    squared = np.square(_lengths(steps, multipliers, size)).sum(axis=1)
    # A few short vectors give an upper bound, which rules most candidates out unseen.
    short = np.argsort(squared, kind="stable")[:_SHORT_VECTORS]
    bounds = (squared[short, None] + _lengths(steps[short], candidates, size) ** 2).min(axis=0)
    best, longest = int(candidates[0]), 0
    for position in np.argsort(-bounds, kind="stable"):
        if bounds[position] <= longest:
            break
        near = squared <= bounds[position]
        added = _lengths(steps[near], candidates[[position]], size)[:, 0]
        shortest = (squared[near] + added**2).min()
        if shortest > longest:
            best, longest = int(candidates[position]), shortest
    return best


def _lengths(steps: Integers, multipliers: Integers, size: int) -> Integers:
    """How far each step (m,) times each multiplier (k,) is from a multiple of `size`: (m, k)."""
    residues = np.outer(steps, multipliers) % size
    return np.minimum(residues, size - residues)
