"""F tests that all the coefficients of a term are 0, and backward elimination by those tests."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.polynomial.covariance import (
    CoefficientCovariance,
    LinearEstimates,
)
from doeservice.engine.metamodels.polynomial.estimators import (
    CoefficientEstimate,
    RegressionProblem,
)
from doeservice.engine.study.terms import (
    Column,
    Term,
)


class WaldTest(NamedTuple):
    statistic: float
    p_value: float


def indices_by_term(columns: Sequence[Column]) -> dict[Term, list[int]]:
    """The columns of each term but the intercept."""
    indices: dict[Term, list[int]] = {}
    for index, column in enumerate(columns):
        if column.term:
            indices.setdefault(column.term, []).append(index)
    return indices


def joint_tests(
    coefficients: Floats,
    uncertainty: CoefficientCovariance,
    sets: Sequence[list[int]],
    *,
    is_ols: bool,
) -> list[WaldTest]:
    """An F test for each set of columns. NaN where there is no standard error."""
    estimates = uncertainty.around(coefficients)
    squares, p_values = estimates.t_values**2, estimates.p_values
    return [
        WaldTest(squares[indices[0]], p_values[indices[0]])
        if len(indices) == 1
        else _wald(
            LinearEstimates(*(each[indices] for each in estimates)),
            uncertainty.root[:, indices],
            is_ols,
        )
        for indices in sets
    ]


def eliminate(
    columns: list[Column],
    fit: Callable[[list[Column]], tuple[RegressionProblem, CoefficientEstimate]],
    alpha: float,
    *,
    is_ols: bool,
) -> tuple[list[Column], list[tuple[Term, float]]]:
    """Backward elimination that keeps the hierarchy of the terms.

    The least significant term is dropped first, but never while it is part of a remaining term.

    Parameters
    ----------
    columns
        The columns of the full model.
    fit
        Fits the model with the given columns.
    alpha
        A term may be dropped if its p-value is above this.
    is_ols
        Whether the covariance is that of ordinary least squares.

    Returns
    -------
    list, list
        The remaining columns, and the dropped terms in order, with their p-values.
    """
    powers = {term: Counter(term) for term in indices_by_term(columns)}
    containing_terms = {
        part: {term for term in powers if len(term) > len(part) and powers[part] <= powers[term]}
        for part in powers
    }
    dropped: list[tuple[Term, float]] = []
    while len({column.term for column in columns}) > 1:
        indices = indices_by_term(columns)
        removable = [term for term in indices if containing_terms[term].isdisjoint(indices)]
        p_values = _p_values(*fit(columns), [indices[term] for term in removable], is_ols)
        weakest = int(np.argmax(p_values))
        if p_values[weakest] <= alpha:
            break
        dropped.append((removable[weakest], p_values[weakest]))
        columns = [column for column in columns if column.term != removable[weakest]]
    return columns, dropped


def squared_distance(values: Floats, root: Floats) -> float:
    """b'C⁻¹b for values b (p,) and C = root'root, with a root (r, p); NaN if C is singular."""
    if not np.isfinite(root).all():
        return np.nan
    triangle = np.linalg.qr(root, mode="r")
    if (np.abs(np.diag(triangle)) <= 1e-13 * np.linalg.norm(triangle, axis=0)).any():
        return np.nan
    return float(
        np.sum(scipy.linalg.solve_triangular(triangle, values, trans="T", check_finite=False) ** 2)
    )


def _p_values(
    problem: RegressionProblem, estimate: CoefficientEstimate, sets: list[list[int]], is_ols: bool
) -> list[float]:
    if not problem.residual_degrees_of_freedom:
        raise InputError(
            "Backward elimination needs tests, and a saturated design has none. Fit without it, "
            "and list as `terms` those that Lenth's method finds; or add scenarios.",
            ("selection",),
        )
    tests = joint_tests(estimate.coefficients, estimate.uncertainty, sets, is_ols=is_ols)
    # Without any error, a coefficient is either rounding or certain.
    is_zero = np.abs(estimate.coefficients) <= problem.rounding_errors
    return [
        float(is_zero[indices].all() if np.isnan(test.p_value) else test.p_value)
        for indices, test in zip(sets, tests, strict=True)
    ]


def _wald(estimates: LinearEstimates, root: Floats, is_ols: bool) -> WaldTest:
    """Wald's test: exact for OLS, and Hotelling's test with a covariance from replications.

    If the replications are too few for that, the smallest p-value gets Bonferroni's correction.
    """
    count, degrees_of_freedom = len(estimates.values), float(estimates.degrees_of_freedom.min())
    left = degrees_of_freedom if is_ols else degrees_of_freedom - count + 1
    if left >= 1 and len(root) >= count and (estimates.std_errors > 0).all():
        distance = squared_distance(estimates.t_values, root / estimates.std_errors)
        if np.isfinite(distance):
            statistic = distance / count * left / degrees_of_freedom
            return WaldTest(statistic, float(scipy.special.fdtrc(count, left, statistic)))
    return WaldTest(np.nan, float(np.minimum(count * np.fmin.reduce(estimates.p_values), 1.0)))
