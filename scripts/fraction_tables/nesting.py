"""Fractions of resolution V that contain the smallest fraction of resolution III and its mirror.

Such a fraction is its own mirror image, so it has only words of even length, and it is enough
that no four columns cancel. Their lowest bits, which make the first stage, must all differ.
"""

from itertools import count

import numpy as np

from doeservice.engine.core.schema import Integers
from scripts.fraction_tables.columns import Packing, with_base

WORK = 1_000_000


def nested_columns(bits: int, longest: dict[tuple[int, int], list[int]]) -> dict[int, list[int]]:
    """By the number of extra bits, the most columns found, where they are over half of 2^bits."""
    if bits <= 2:
        return [{0: [0]}, {0: [0, 1]}, {0: [0, 1, 2], 1: [0, 1, 2, 7]}][bits]
    rng, found = np.random.default_rng(bits), {}
    for extra in range(1, bits):
        total = bits + extra
        start = np.array([0, *with_base(total, longest[total, 5])])
        if 2 * len(start) <= 2**bits:
            continue
        trials = range(min(WORK // 2**total, 500))
        best = max((project(start, bits, total, rng) for _ in trials), key=len)
        if 2 * len(best) > 2**bits:
            found[extra] = best
    return found | {bits: cubes(bits)}


def project(columns: Integers, bits: int, total: int, rng: np.random.Generator) -> list[int]:
    """Change the basis so that few columns agree in the lowest `bits`; then swap those out."""
    for top in range(total - 1, bits - 1, -1):
        low = np.unique(columns % (2 << top))
        clashes = np.bincount((low[:, None] ^ low).ravel(), minlength=2 << top)[1 << top :]
        shear = int(rng.choice(np.flatnonzero(clashes == clashes.min())))
        columns = columns ^ shear * (columns >> top & 1)
    columns = rng.permutation(columns)
    kept = columns[np.unique(columns % 2**bits, return_index=True)[1]]
    # One column becomes zero, and then the rule for the others is that of resolution V.
    packing, low_bits = Packing(total, 5), np.arange(2**total) % 2**bits
    packing.add((kept[1:] ^ kept[0]).tolist())
    while True:
        chosen = [0, *packing.columns]
        free = np.flatnonzero(packing.is_free & ~np.isin(low_bits, low_bits[chosen]))
        if not free.size:
            return chosen
        packing.add([int(rng.choice(free))])


def cubes(bits: int) -> list[int]:
    """The columns (x, x³) for all x in the field of 2^bits elements, as in a BCH code."""
    for modulus in count(2**bits + 1, 2):
        powers = [1]
        for _ in range(2**bits - 2):
            powers.append(min(2 * powers[-1], (2 * powers[-1]) ^ modulus))
        if len(set(powers)) == len(powers):
            break
    cubed = [powers[3 * exponent % len(powers)] for exponent in range(len(powers))]
    return [0, *(x | cube << bits for x, cube in zip(powers, cubed, strict=True))]
