"""The squares of a finite field, on which Paley's constructions rest."""

from itertools import product
from math import isqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from doeservice.engine.core.schema import Integers

# Entries -1, 0 and +1. Widen them before any sum of products.
Signs: TypeAlias = NDArray[np.int8]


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
