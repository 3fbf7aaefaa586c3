"""Minimum aberration by tabu search.

The word length pattern orders fractions as the power sums of their row totals do, third powers
first. Those are cheap: one matrix product for each power evaluates every swap of a column.
"""

import numpy as np
from scipy.linalg import hadamard

from doeservice.engine.core.schema import Floats

POWERS = np.arange(3, 8)[:, None, None]
STEPS = 40
SWEEPS = 3
# With fewer factors the search is easy, and with more the structured starts are nearly right.
HARDEST = range(21, 27)

Score = tuple[float, ...]


def least_aberration(bits: int) -> list[list[int]]:
    """The best columns found for each number of factors from `bits` + 1 to half the scenarios."""
    size, rng = 2**bits, np.random.default_rng(bits)
    signs = hadamard(size).astype(float)
    counts = list(range(bits + 1, size // 2 + 1))
    odd = [column for column in range(size) if column.bit_count() % 2]
    # The half fraction of five factors, doubled until it has this size.
    doubled = [column for column in range(size) if column % 16 in (1, 2, 4, 8, 15)]
    best: dict[int, tuple[Score, list[int]]] = {}
    for sweep in range(SWEEPS):
        for count in counts if sweep % 2 else counts[::-1]:
            pools = [odd, doubled, list(range(1, size))]
            starts = [rng.permutation(pool).tolist() for pool in pools if len(pool) >= count]
            for neighbour in best.keys() & {count - 1, count + 1}:
                columns = best[neighbour][1]
                others = np.setdiff1d(pools[-1], columns)
                starts.append([*rng.permutation(columns).tolist(), int(rng.choice(others))])
            for start in starts:
                found = tabu_search(signs, start[:count], rng)
                best[count] = min(best.get(count, found), found)
    return [best[count][1] for count in counts]


def tabu_search(
    signs: Floats, columns: list[int], rng: np.random.Generator
) -> tuple[Score, list[int]]:
    """Take the best swap at each step, but bring back no column that left a short while ago."""
    barred_until = np.zeros(len(signs))
    totals = signs[columns].sum(axis=0)
    best = tuple((totals**POWERS).sum(axis=(1, 2))), sorted(columns)
    for step in range(1, STEPS * (4 if len(columns) in HARDEST else 1)):
        is_open = barred_until < step
        is_open[[0, *columns]] = False
        if not is_open.any():
            continue
        rest = signs[columns].sum(axis=0) - signs[columns]
        score, position, column = best_swap(signs, rest, np.flatnonzero(is_open).tolist(), rng)
        barred_until[columns[position]] = step + rng.integers(2, 10)
        columns[position] = column
        best = min(best, (score, sorted(columns)))
    return best


def best_swap(
    signs: Floats, rest: Floats, candidates: list[int], rng: np.random.Generator
) -> tuple[Score, int, int]:
    """`rest` (k, n) holds the row totals without each of the columns in turn."""
    is_best = np.ones((len(rest), len(candidates)), dtype=bool)
    up, down, score = (rest + 1) ** 2, (rest - 1) ** 2, []
    for _ in POWERS:
        up, down = up * (rest + 1), down * (rest - 1)
        sums = ((up + down).sum(axis=1, keepdims=True) + (up - down) @ signs[:, candidates]) / 2
        score.append(sums[is_best].min())
        is_best &= sums == score[-1]
    position, choice = divmod(int(rng.choice(np.flatnonzero(is_best))), len(candidates))
    return tuple(score), position, candidates[choice]
