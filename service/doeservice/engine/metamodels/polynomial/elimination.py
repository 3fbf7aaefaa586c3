"""Backward elimination that keeps the hierarchy of the terms."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from doeservice.engine.errors import InputError
from doeservice.engine.metamodels.polynomial.estimate import Estimate, Problem
from doeservice.engine.metamodels.polynomial.significance import joint_tests, places_by_term
from doeservice.engine.terms import Column, Term


def eliminate(
    columns: list[Column],
    fit: Callable[[list[Column]], tuple[Problem, Estimate]],
    alpha: float,
    *,
    is_ols: bool,
) -> tuple[list[Column], list[tuple[Term, float]]]:
    """The columns that stay, and the terms that went, in order and with their p-values.

    The least significant term goes first, but none while it is part of a term that stays.
    """
    powers = {term: Counter(term) for term in places_by_term(columns)}
    wholes = {
        part: {term for term in powers if len(term) > len(part) and powers[part] <= powers[term]}
        for part in powers
    }
    dropped: list[tuple[Term, float]] = []
    while len({column.term for column in columns}) > 1:
        places = places_by_term(columns)
        free = [term for term in places if wholes[term].isdisjoint(places)]
        p_values = _p_values(*fit(columns), [places[term] for term in free], is_ols)
        weakest = int(np.argmax(p_values))
        if p_values[weakest] <= alpha:
            break
        dropped.append((free[weakest], p_values[weakest]))
        columns = [column for column in columns if column.term != free[weakest]]
    return columns, dropped


def _p_values(
    problem: Problem, estimate: Estimate, sets: list[list[int]], is_ols: bool
) -> list[float]:
    if not problem.residual_freedom:
        raise InputError(
            "Backward elimination needs tests, and a saturated design has none. Fit without it, "
            "and list as `terms` those that Lenth's method finds; or add scenarios.",
            ("selection",),
        )
    tests = joint_tests(estimate.coefficients, estimate.uncertainty, sets, is_ols=is_ols)
    # Without any error, a coefficient is either rounding or certain.
    is_zero = np.abs(estimate.coefficients) <= problem.rounding_errors
    return [
        float(is_zero[places].all() if np.isnan(test.p_value) else test.p_value)
        for places, test in zip(sets, tests, strict=True)
    ]
