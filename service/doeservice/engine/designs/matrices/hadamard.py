"""Hadamard and conference matrices: square matrices of signs with orthogonal columns."""

from collections.abc import Callable
from functools import cache
from itertools import count
from math import isqrt

import numpy as np
from scipy.linalg import circulant

from doeservice.engine.designs.matrices.fields import Signs, jacobsthal, prime_power

_ORDER_TWO = np.array([[1, 1], [1, -1]], dtype=np.int8)

# By length, four sequences whose periodic autocorrelations cancel. From scripts/williamson.py.
_QUADRUPLES = {
    23: (
        "+-+++-----+--+-----+++-",
        "++++--+-+-++++-+-+--+++",
        "++-++--+++----+++--++-+",
        "+++-++--+-+--+-+--++-++",
    ),
    29: (
        "+-+++++-+++-+----+-+++-+++++-",
        "+++-+-++---+-++++-+---++-+-++",
        "++--++--+-++------++-+--++--+",
        "+++--++-+-++------++-+-++--++",
    ),
    39: (
        "++++++--+++++-+-+---+-+--+++-++-+--++--",
        "+++++++--++-+--++++---++-+++--+-+---+-+",
        "++++++--++++++--+---+-+--+++--+-+---+--",
        "++++++-+-++--++-+----++-++-+-+--++++-+-",
    ),
    43: (
        "+-++-----++++-+-+++-++++-+++-+-++++-----++-",
        "+++++-++----+-++--++-++-++--++-+----++-++++",
        "++-+-++++-+--+--+++--++--+++--+--+-++++-+-+",
        "+++---++--+-+-+-++--------++-+-+-+--++---++",
    ),
}


def next_hadamard_order(least: int) -> int:
    """The first multiple of four from `least` on that `hadamard` can build."""
    return next(order for order in count(least + -least % 4, 4) if has_hadamard(order))


def has_hadamard(order: int) -> bool:
    return _recipe(order) is not None


def hadamard(order: int) -> Signs:
    """A matrix H (n, n) of ±1 with H'H = nI. Its first row and first column are all +1."""
    recipe = _recipe(order)
    assert recipe is not None
    matrix = recipe()
    matrix = matrix * matrix[:, :1]
    return matrix * matrix[:1]


def next_conference_order(least: int) -> int:
    """The first even order from `least` on, and from 4, that `conference` can build."""
    orders = count(max(least + least % 2, 4), 2)
    return next(order for order in orders if prime_power(order - 1) or _has_skew(order))


def conference(order: int) -> Signs:
    """A matrix C (n, n) with zeros on the diagonal, ±1 elsewhere, and C'C = (n - 1)I.

    It is antisymmetric if four divides n.
    """
    if not prime_power(order - 1):
        half, identity = conference(order // 2), np.eye(order // 2, dtype=np.int8)
        return np.block([[half, half + identity], [half - identity, -half]])
    matrix = np.ones((order, order), dtype=np.int8)
    matrix[1:, 1:] = jacobsthal(order - 1)
    matrix[:, 0] = -1 if order % 4 == 0 else 1
    matrix[0, 0] = 0
    return matrix


def _has_skew(order: int) -> bool:
    return order % 4 == 0 and (prime_power(order - 1) is not None or _has_skew(order // 2))


@cache
def _recipe(order: int) -> Callable[[], Signs] | None:
    """Products come last: in them, some interactions coincide fully with main effects."""
    if order <= 2:
        return lambda: _ORDER_TWO[:order, :order]
    if order % 4:
        return None
    if prime_power(order - 1):
        return lambda: _paley_first(order)
    if order % 8 == 4 and prime_power(order // 2 - 1):
        return lambda: _paley_second(order)
    if order // 4 in _QUADRUPLES:
        return lambda: _from_quadruple(_QUADRUPLES[order // 4])
    for left in range(2, isqrt(order) + 1):
        if order % left == 0 and has_hadamard(left) and has_hadamard(order // left):
            return lambda: _kronecker(hadamard(order // left), hadamard(left))
    return None


def _paley_first(order: int) -> Signs:
    return conference(order) + np.eye(order, dtype=np.int8)


def _paley_second(order: int) -> Signs:
    half, identity = conference(order // 2), np.eye(order // 2, dtype=np.int8)
    return np.block([[half + identity, half - identity], [half - identity, -half - identity]])


def _from_quadruple(sequences: tuple[str, ...]) -> Signs:
    """Williamson's four circulants, in the Goethals-Seidel array, which needs no symmetry."""
    a, b, c, d = (circulant([1 if sign == "+" else -1 for sign in each]) for each in sequences)
    br, cr, dr = (each[:, ::-1] for each in (b, c, d))
    bt, ct, dt = (each.T[:, ::-1] for each in (b, c, d))
    blocks = [[a, br, cr, dr], [-br, a, dt, -ct], [-cr, -dt, a, bt], [-dr, ct, -bt, a]]
    return np.block(blocks).astype(np.int8)


def _kronecker(large: Signs, small: Signs) -> Signs:
    """The columns come in reverse, so that the first half of a doubled matrix is a foldover."""
    return np.roll(np.kron(small, large)[:, ::-1], 1, axis=1).astype(np.int8)
