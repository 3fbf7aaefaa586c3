"""Find the first block of each cyclic Box-Behnken design.

    python scripts/box_behnken_blocks.py

It prints the table of engine/designs/classic/box_behnken.py. The k blocks of a design are the
shifts of the first, modulo k. Two factors meet in a block as often as their difference occurs in
the first, so every difference must occur. Of the smallest blocks that allow this, the search takes
the one with the most information on squares and interactions.
"""

from itertools import combinations

import numpy as np

FACTOR_COUNTS = [6, 7, *range(10, 32)]
MAX_BLOCK = 6
# Half a factorial in five factors is as small as a whole one in four, and for 11 it is balanced.
MIN_BLOCKS = {11: 5}


def log_information(block: tuple[int, ...], factor_count: int) -> float:
    """The part of log det X'X that depends on the block; -inf if a term cannot be estimated."""
    differences = np.subtract.outer(block, block).ravel() % factor_count
    meetings = np.bincount(differences, minlength=factor_count)
    if not meetings.all():
        return -np.inf
    # The information on the squares is a circulant matrix, with these eigenvalues.
    eigenvalues = np.fft.fft(meetings).real
    if eigenvalues.min() < 1e-9:
        return -np.inf
    total = np.log(eigenvalues).sum() + factor_count / 2 * np.log(meetings[1:]).sum()
    return round(total, 9)


def best_block(factor_count: int) -> tuple[int, ...] | None:
    for size in range(MIN_BLOCKS.get(factor_count, 3), MAX_BLOCK + 1):
        # The difference 1 must occur, so some shift of the block holds 0 and 1.
        blocks = ((0, 1, *rest) for rest in combinations(range(2, factor_count), size - 2))
        block = max(blocks, key=lambda each: log_information(each, factor_count))
        if np.isfinite(log_information(block, factor_count)):
            return block
    return None


if __name__ == "__main__":
    for factor_count in FACTOR_COUNTS:
        if block := best_block(factor_count):
            print(f"    {factor_count}: {block},")
