from itertools import combinations, product

import numpy as np
import pytest

from doeservice.engine.designs.matrices.balanced import balanced_columns, lower_bound
from doeservice.engine.designs.matrices.hadamard import (
    conference,
    hadamard,
    has_hadamard,
    next_conference_order,
)
from doeservice.engine.designs.matrices.weighing import weighing_matrix


def e_s_squared(matrix):
    return np.mean((matrix.T @ matrix)[np.triu_indices(matrix.shape[1], 1)] ** 2)


def test_hadamard_matrices_are_orthogonal_and_reach_every_order_up_to_184():
    orders = [order for order in range(4, 301, 4) if has_hadamard(order)]
    assert orders[:46] == list(range(4, 185, 4))
    # 344 comes from the field of 7³ elements.
    for order in [1, 2, *orders, 344]:
        matrix = hadamard(order).astype(float)
        assert (np.abs(matrix) == 1).all()
        assert (matrix.T @ matrix == order * np.eye(order)).all()
        assert (matrix[0] == 1).all()
        assert (matrix[:, 0] == 1).all()


def test_conference_matrices_are_orthogonal():
    orders = sorted({next_conference_order(least) for least in range(1, 130)})
    assert set(range(4, 51, 2)) - set(orders) == {22, 34, 36, 46}
    for order in orders:
        matrix = conference(order).astype(float)
        assert (np.abs(matrix) == 1 - np.eye(order)).all()
        assert (matrix.T @ matrix == (order - 1) * np.eye(order)).all()


@pytest.mark.parametrize(("order", "largest"), [(3, 4), (5, 48), (6, 160), (7, 576)])
def test_weighing_matrices_have_the_largest_determinant_there_is(order, largest):
    matrix = weighing_matrix(order, np.random.default_rng(0))
    assert abs(np.linalg.det(matrix)) == pytest.approx(largest)


@pytest.mark.parametrize("width", range(6, 11))
def test_bound_and_search_agree_with_brute_force_in_six_rows(width):
    columns = np.array([(1, *rest) for rest in product((1, -1), repeat=5) if sum(rest) == -1])
    least = min(e_s_squared(np.array(each).T) for each in combinations(columns, width))
    assert lower_bound(6, width) == pytest.approx(least)
    assert e_s_squared(balanced_columns(6, width, np.random.default_rng(0))) == least


def test_the_bound_is_the_usual_one_or_sharper():
    for size, width in product(range(8, 30, 2), range(30, 70)):
        usual = size**2 * (width - size + 1) / ((width - 1) * (size - 1))
        assert usual - 1e-9 <= lower_bound(size, width) < np.inf
    assert lower_bound(12, 22) == pytest.approx(144 / 21)
