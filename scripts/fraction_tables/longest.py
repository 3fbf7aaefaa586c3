"""The most factors at a given size and resolution, by a search among symmetric fractions.

The best fractions tend to be mapped to themselves by some linear map. So each trial draws a map
of small order and packs whole orbits of it, which is a far smaller search than column by column.
"""

from functools import cache

import numpy as np

from doeservice.engine.core.schema import Integers
from scripts.fraction_tables.columns import Packing, with_base

MAX_BITS = 17
MAX_ORDER = 130
MAX_MISSES = 6
WORK = 8_000_000


def longest_fraction(bits: int, resolution: int, shorter: list[int]) -> list[int]:
    """`shorter` has the generated columns of the best fraction of half this size."""
    rng = np.random.default_rng([bits, resolution])
    grown = Packing(bits, resolution)
    grown.add(with_base(bits - 1, shorter))
    best = max(Packing(bits, resolution).fill(), grown.fill(), key=len)
    # With few generated columns there is no room for symmetry, and the greedy choice does well.
    if len(best) < bits + 3:
        return best
    for _ in range(trial_count(bits, resolution)):
        images = random_map(bits, min(2 * len(best), MAX_ORDER), rng)
        best = max(best, pack_orbits(images, bits, resolution, rng), key=len)
    return best


def trial_count(bits: int, resolution: int) -> int:
    """Most of the effort goes to resolution V, in the sizes that people can afford to run."""
    if resolution > 7 or bits < 9:
        return 20
    return min(WORK // 2**bits, 2_500) // (1 if resolution == 5 else 5)


def pack_orbits(
    images: Integers, bits: int, resolution: int, rng: np.random.Generator
) -> list[int]:
    packing, misses = Packing(bits, resolution), 0
    is_untried = packing.is_free
    while misses < MAX_MISSES and (is_untried := is_untried & packing.is_free).any():
        orbit = [int(rng.choice(np.flatnonzero(is_untried)))]
        while (image := int(images[orbit[-1]])) != orbit[0]:
            orbit.append(image)
        is_untried[orbit] = False
        misses = 0 if packing.add(orbit) else misses + 1
    return packing.fill() if packing.columns else []


def random_map(bits: int, max_order: int, rng: np.random.Generator) -> Integers:
    """The image of each vector. In each block of bits, the map multiplies by x modulo a divisor."""
    while True:
        moduli, left = divisors(int(rng.integers(3, max_order + 1))), bits
        blocks = []
        while left:
            fitting = moduli[moduli < 2 << left]
            blocks.append(int(rng.choice(fitting)))
            left -= blocks[-1].bit_length() - 1
        # The modulus x + 1 leaves its bit alone, and such a map is of little help.
        if blocks.count(0b11) <= 2:
            break
    images = np.zeros(1, dtype=np.int64)
    for modulus in blocks:
        degree = modulus.bit_length() - 1
        shifted = 2 * np.arange(2**degree)
        images = (np.minimum(shifted, shifted ^ modulus)[:, None] * len(images) + images).ravel()
    return images


@cache
def divisors(order: int) -> Integers:
    """The polynomials over GF(2), as integers, that divide x^order + 1."""
    moduli = np.arange(3, 2 << MAX_BITS, 2)
    power = np.ones_like(moduli)
    for _ in range(order):
        power = np.minimum(2 * power, (2 * power) ^ moduli)
    found: Integers = moduli[power == 1]
    return found
