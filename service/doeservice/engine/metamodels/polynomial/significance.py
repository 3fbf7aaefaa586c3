"""The test that all the coefficients of a term, or of several terms, are 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import fdtrc

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.polynomial.covariance import Estimates, Uncertainty
from doeservice.engine.study.terms import Column, Term


class JointTest(NamedTuple):
    statistic: float
    p_value: float


def places_by_term(columns: Sequence[Column]) -> dict[Term, list[int]]:
    """The columns of each term but the intercept."""
    places: dict[Term, list[int]] = {}
    for place, column in enumerate(columns):
        if column.term:
            places.setdefault(column.term, []).append(place)
    return places


def joint_tests(
    coefficients: Floats, uncertainty: Uncertainty, sets: Sequence[list[int]], *, is_ols: bool
) -> list[JointTest]:
    """An F test for each set of columns. NaN where there is no standard error."""
    found = uncertainty.around(coefficients)
    squares, p_values = found.t_values**2, found.p_values
    return [
        JointTest(squares[places[0]], p_values[places[0]])
        if len(places) == 1
        else _wald(
            Estimates(*(each[places] for each in found)), uncertainty.root[:, places], is_ols
        )
        for places in sets
    ]


def _wald(found: Estimates, root: Floats, is_ols: bool) -> JointTest:
    """Exact for OLS; with a covariance from replications it is Hotelling's test.

    If they are too few for that, the smallest p-value counts, with Bonferroni's inequality.
    """
    count, freedom = len(found.values), float(found.freedom.min())
    left = freedom if is_ols else freedom - count + 1
    if left >= 1 and len(root) >= count and (found.std_errors > 0).all():
        distance = squared_distance(found.t_values, root / found.std_errors)
        if np.isfinite(distance):
            statistic = distance / count * left / freedom
            return JointTest(statistic, float(fdtrc(count, left, statistic)))
    return JointTest(np.nan, float(np.minimum(count * np.fmin.reduce(found.p_values), 1.0)))


def squared_distance(values: Floats, root: Floats) -> float:
    """b'C⁻¹b for values b (p,) and C = root'root, with a root (r, p); NaN if C is singular."""
    if not np.isfinite(root).all():
        return np.nan
    triangle = np.linalg.qr(root, mode="r")
    if (np.abs(np.diag(triangle)) <= 1e-13 * np.linalg.norm(triangle, axis=0)).any():
        return np.nan
    return float(np.sum(solve_triangular(triangle, values, trans="T", check_finite=False) ** 2))
