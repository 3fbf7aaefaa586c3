"""Word length patterns of two-level designs, regular or not, without listing the words."""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb

import numpy as np

from doeservice.engine.core.schema import Floats, Integers

_MAX_PRODUCTS = 3 * 10**9
_MAX_SUBSETS = 200_000
_BLOCK_VALUES = 500_000


def distance_counts(matrix: Floats, is_regular: bool) -> Integers:
    """How often two rows of a matrix (n, k) of ±1 differ in 0, 1, ..., k places.

    A regular fraction looks the same from every row, so its first row stands for all.
    """
    factor_count = matrix.shape[1]
    products = (matrix[:1] if is_regular else matrix) @ matrix.T
    distances = (factor_count - products.astype(np.int64).ravel()) // 2
    return np.bincount(distances, minlength=factor_count + 1)


def word_counts(counts: Integers) -> Iterator[int | float]:
    """A_1, ..., A_k from `distance_counts`, by the MacWilliams identities.

    A_j is the mean over pairs of rows of the Krawtchouk polynomial K_j at their distance. It
    equals the sum, over all products of j columns, of the squared mean of that product.
    """
    k, total = len(counts) - 1, int(counts.sum())
    distances = np.flatnonzero(counts)
    # Python's integers, because the terms are huge and nearly cancel.
    weights, slopes = counts[distances].astype(object), (k - 2 * distances).astype(object)
    previous, current = np.ones_like(slopes), slopes
    for j in range(1, k + 1):
        scaled = int(weights @ current)
        yield scaled / total if scaled % total else scaled // total
        previous, current = current, (slopes * current - (k - j + 1) * previous) // (j + 1)


def largest_aliasing(matrix: Floats, length: int) -> float | None:
    """The largest absolute mean of a product of `length` columns, unless there are too many."""
    size, factor_count = matrix.shape
    subset_count = comb(factor_count, length - 1)
    if subset_count > _MAX_SUBSETS or subset_count * matrix.size > _MAX_PRODUCTS:
        return None
    columns, largest = np.ascontiguousarray(matrix.T), 0.0
    subsets = combinations(range(factor_count), length - 1)
    while block := list(islice(subsets, max(_BLOCK_VALUES // (size * length), 1))):
        indices = np.array(block, dtype=np.int64)
        sums = columns[indices].prod(axis=1) @ matrix
        np.put_along_axis(sums, indices, 0, axis=1)
        largest = max(largest, float(np.abs(sums).max()))
    return largest / len(matrix)
