"""Properties of coded matrices by their definitions, with none of the engine's shortcuts."""

from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np

from doeservice.engine.core.limits import Limits
from doeservice.engine.study import Study


@cache
def study_of(count):
    return Study(factors=[{"name": f"x{n + 1}", "low": -1, "high": 1} for n in range(count)])


def build(method, study):
    """The design, after checking that resolving twice changes nothing and foretells the size."""
    resolved = method.resolve(study, Limits())
    saved = type(method).model_validate(resolved.model_dump())
    assert saved.resolve(study, Limits()) == resolved
    design = resolved.build(study)
    assert len(design.points) == resolved.size(study)
    return design


def product_means(matrix, length):
    """The mean of each product of so many columns."""
    subsets = list(combinations(range(matrix.shape[1]), length))
    return dict(zip(subsets, matrix[:, subsets].prod(axis=2).mean(axis=0), strict=True))


def word_length_pattern(matrix):
    lengths = range(1, matrix.shape[1] + 1)
    return [sum(mean**2 for mean in product_means(matrix, n).values()) for n in lengths]


def has_resolution(matrix, resolution):
    """Whether no product of fewer columns is constant, which settles it for a regular fraction.

    Such a product splits into two short ones that are equal but for their sign.
    """
    columns = [int.from_bytes(np.packbits(column != column[0]).tobytes()) for column in matrix.T]
    products = [[(0, -1)]]
    for _ in range(resolution // 2):
        products.append(
            [
                (product ^ columns[later], later)
                for product, last in products[-1]
                for later in range(last + 1, len(columns))
            ]
        )
    short = [product for each in products[: (resolution + 1) // 2] for product, _ in each]
    longer = [product for product, _ in products[-1]] if resolution % 2 == 0 else []
    return len(set(short)) == len(short) and set(short).isdisjoint(longer)


def is_balanced_and_orthogonal(matrix):
    size, count = matrix.shape
    return not matrix.sum(axis=0).any() and np.array_equal(matrix.T @ matrix, size * np.eye(count))


def model(matrix, family):
    pair = combinations_with_replacement if family == "quadratic" else combinations
    pairs = [] if family == "linear" else pair(matrix.T, 2)
    return np.column_stack([np.ones(len(matrix)), matrix, *(one * other for one, other in pairs)])


def can_estimate(matrix, family):
    columns = model(matrix, family)
    return np.linalg.matrix_rank(columns) == columns.shape[1]


def rows(matrix):
    return {tuple(row) for row in matrix.tolist()}
