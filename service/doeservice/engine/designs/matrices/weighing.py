"""Square matrices of ±1 with a large determinant, for orders that have no Hadamard matrix."""

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.matrices.hadamard import hadamard, has_hadamard

_MAX_SEARCHED_ORDER = 40
_STARTS = 30
_BORDER_ROUNDS = 8
_MAX_FLIPPED_VALUES = 2 * 10**8


def weighing_matrix(order: int, rng: np.random.Generator) -> Floats:
    """A matrix X (n, n) of ±1 with full rank and a small trace of (X'X)⁻¹."""
    below = next(each for each in range(order, 0, -1) if has_hadamard(each))
    core = hadamard(below).astype(float)
    if below == order:
        return core
    starts = [_bordered(core, order, rng)]
    if order <= _MAX_SEARCHED_ORDER:
        starts += [_bordered(core, order, rng) for _ in range(_STARTS)]
        drawn = rng.choice([-1.0, 1.0], (_STARTS, order, order))
        starts += list(drawn[np.linalg.matrix_rank(drawn) == order])
    return min(map(_flip_signs, starts), key=lambda each: (np.linalg.inv(each) ** 2).sum().round(9))


def _bordered(matrix: Floats, order: int, rng: np.random.Generator) -> Floats:
    """Add a row v, a column u and a corner -1 at a time: |det| grows by 1 + v'X⁻¹u."""
    while len(matrix) < order:
        inverse = np.linalg.inv(matrix)
        column = rng.choice([-1.0, 1.0], len(matrix))
        for _ in range(_BORDER_ROUNDS):
            row = _signs(inverse @ column)
            column = _signs(row @ inverse)
        matrix = np.block([[matrix, column[:, None]], [row, -1.0]])
    return matrix


def _flip_signs(matrix: Floats) -> Floats:
    """Flip signs while that raises |det|: a flip multiplies it by 1 - 2 X[i,j] X⁻¹[j,i]."""
    matrix, inverse = matrix.copy(), np.linalg.inv(matrix)
    for _ in range(_MAX_FLIPPED_VALUES // matrix.size):
        ratios = 1 - 2 * matrix * inverse.T
        row, column = divmod(int(np.abs(ratios).round(9).argmax()), len(matrix))
        if abs(ratios[row, column]) < 1 + 1e-9:
            break
        scale = 2 * matrix[row, column] / ratios[row, column]
        inverse += scale * np.outer(inverse[:, row], inverse[column])
        matrix[row, column] *= -1
    return matrix


def _signs(values: Floats) -> Floats:
    return np.where(values < -1e-12, -1.0, 1.0)
