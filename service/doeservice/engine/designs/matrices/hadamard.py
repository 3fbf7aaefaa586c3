"""Hadamard and conference matrices: square matrices of signs with orthogonal columns.

The constructions are those of Paley (1933), which use the squares of a finite field, those of
Williamson (1944), and Kronecker products.
"""

from collections.abc import Callable
from functools import cache
from itertools import count, product
from math import isqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Integers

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

# Entries -1, 0 and +1. Widen them before any sum of products.
Signs: TypeAlias = NDArray[np.int8]


def next_hadamard_order(min_order: int) -> int:
    """The first multiple of four from `min_order` on that `hadamard` can build."""
    return next(order for order in count(min_order + -min_order % 4, 4) if has_hadamard(order))


def has_hadamard(order: int) -> bool:
    return _construction(order) is not None


def hadamard(order: int) -> Signs:
    """A matrix H (n, n) of ±1 with H'H = nI. Its first row and first column are all +1."""
    construction = _construction(order)
    assert construction is not None
    matrix = construction()
    matrix = matrix * matrix[:, :1]
    return matrix * matrix[:1]


def next_conference_order(min_order: int) -> int:
    """The first even order from `min_order` on, and from 4, that `conference` can build."""
    orders = count(max(min_order + min_order % 2, 4), 2)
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


@cache
def _construction(order: int) -> Callable[[], Signs] | None:
    """How to build this order. Kronecker products come last, as they fully alias some effects."""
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


def prime_power(number: int) -> tuple[int, int] | None:
    """The prime p and the exponent m with p^m = `number`, if there are such."""
    if number < 2:
        return None
    prime = next((each for each in range(2, isqrt(number) + 1) if number % each == 0), number)
    exponent = 0
    while number % prime == 0:
        number, exponent = number // prime, exponent + 1
    return (prime, exponent) if number == 1 else None


def jacobsthal(order: int) -> Signs:
    """The matrix (q, q) with χ(b - a) at [a, b], for the field of an odd prime power q.

    χ is +1 for a square, -1 for any other element, and 0 for zero. An element is a polynomial,
    numbered by reading its coefficients as digits in base p.
    """
    factors = prime_power(order)
    assert factors is not None
    prime, exponent = factors
    character = np.zeros(order, dtype=np.int8)
    powers = _powers_of_a_generator(prime, exponent)
    character[powers[::2]], character[powers[1::2]] = 1, -1

    differences = np.zeros((order, order), dtype=np.int32)
    for place in range(exponent):
        digits = np.arange(order, dtype=np.int32) // prime**place % prime
        differences += (digits - digits[:, None]) % prime * prime**place
    return character[differences]


def _has_skew(order: int) -> bool:
    return order % 4 == 0 and (prime_power(order - 1) is not None or _has_skew(order // 2))


def _paley_first(order: int) -> Signs:
    return conference(order) + np.eye(order, dtype=np.int8)


def _paley_second(order: int) -> Signs:
    half, identity = conference(order // 2), np.eye(order // 2, dtype=np.int8)
    return np.block([[half + identity, half - identity], [half - identity, -half - identity]])


def _from_quadruple(sequences: tuple[str, ...]) -> Signs:
    """Williamson's four circulants, in the Goethals-Seidel array, which needs no symmetry."""
    a, b, c, d = (
        scipy.linalg.circulant([1 if sign == "+" else -1 for sign in each]) for each in sequences
    )
    br, cr, dr = (each[:, ::-1] for each in (b, c, d))
    bt, ct, dt = (each.T[:, ::-1] for each in (b, c, d))
    blocks = [[a, br, cr, dr], [-br, a, dt, -ct], [-cr, -dt, a, bt], [-dr, ct, -bt, a]]
    return np.block(blocks).astype(np.int8)


def _kronecker(large: Signs, small: Signs) -> Signs:
    """The columns come in reverse, so that the first half of a doubled matrix is a foldover."""
    return np.roll(np.kron(small, large)[:, ::-1], 1, axis=1).astype(np.int8)


def _powers_of_a_generator(prime: int, exponent: int) -> Integers:
    """All q - 1 elements but zero as 1, x, x², ..., under the first rule for x^m that gives all."""
    one = (1,) + (0,) * (exponent - 1)
    for backwards in product(range(prime), repeat=exponent):
        rule = backwards[::-1]
        if not rule[0]:
            continue
        powers = [one]
        while (following := _times_x(powers[-1], rule, prime)) != one:
            powers.append(following)
        if len(powers) == prime**exponent - 1:
            return np.asarray(np.array(powers) @ prime ** np.arange(exponent))
    raise AssertionError("Every finite field has a generator.")


def _times_x(element: tuple[int, ...], rule: tuple[int, ...], prime: int) -> tuple[int, ...]:
    shifted = (0, *element[:-1])
    return tuple((low + element[-1] * top) % prime for low, top in zip(shifted, rule, strict=True))
