"""Random streams and simulator seeds, all derived from the experiment's seed and an index."""

from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from doeservice.engine.core.schema import Integers

MAX_SEED = 2**31 - 2

# Close to MAX_SEED divided by the golden ratio, which keeps its multiples far apart.
_STRIDE = 1_327_217_885


def generator(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Create the random stream for one purpose and index.

    The streams are independent, so drawing more numbers from one never changes another.

    Parameters
    ----------
    seed
        The experiment's seed.
    purpose
        A fixed label. It determines the stream, so changing it changes released designs.
    index
        Distinguishes streams that have the same purpose.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(crc32(purpose.encode()), index))
    return np.random.default_rng(sequence)


def simulator_seeds(seed: int, families: Integers, members: Integers) -> Integers:
    """Seeds in 1..MAX_SEED, one for each pair (family, member); all have shape (n,).

    Plain random draws would give two of 100,000 runs the same seed more often than not. Here the
    pairs lie on a Fibonacci lattice, which has no collision while the number of families times the
    number of members stays below 10^8, and a keyed permutation then hides the lattice's pattern.
    """
    keys = np.random.SeedSequence(seed, spawn_key=(crc32(b"seeds"),)).generate_state(6)
    indices = ((families * _STRIDE + members) % MAX_SEED).astype(np.uint32)
    shuffled = _permute(indices, keys.astype(np.uint32))
    # Permuting again until a value is in range keeps the map one-to-one ("cycle walking").
    while (outside := shuffled >= MAX_SEED).any():
        shuffled[outside] = _permute(shuffled[outside], keys.astype(np.uint32))
    return shuffled.astype(np.int64) + 1


def _permute(values: NDArray[np.uint32], keys: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """A bijection on 31 bits: adding, multiplying by an odd number and xor-shifting each are."""
    mask = np.uint32(2**31 - 1)
    for key in keys:
        values = ((values + key) * np.uint32(0x2C1B3C6D)) & mask
        values ^= values >> np.uint32(15)
    return values
