"""Which polynomials a design can estimate, by the rank of their model matrices."""

import numpy as np
from pydantic import Field

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats, Report
from doeservice.engine.study.space import Space
from doeservice.engine.study.terms import (
    TERM_FAMILIES,
    TermFamily,
    columns_of,
    count_columns,
    expand_terms,
    model_matrix,
)

_MAX_PRODUCTS = 5 * 10**9
_MAX_VALUES = 10**7
_NEGLIGIBLE = 1e-11


class EstimableTerms(Report):
    """Whether the design can estimate all of a polynomial's `terms`. Null if too large to tell."""

    linear: bool | None = Field(description="The intercept and the main effects.")
    interactions: bool | None = Field(description="Those and all two-factor interactions.")
    quadratic: bool | None = Field(
        description="Those and the square of each factor that is not categorical."
    )


def estimable_terms(
    space: Space, points: Floats, distinct: int, known: dict[TermFamily, bool]
) -> EstimableTerms:
    """For points (n, k), of which `distinct` differ. `known` has the answers that need no rank."""
    answers: dict[TermFamily, bool | None] = {}
    for family in TERM_FAMILIES:
        width = count_columns(space, family, intercept=True)
        if width > distinct or False in answers.values():
            answers[family] = False
        elif family in known:
            answers[family] = known[family]
        elif family == "quadratic" and space.is_categorical.all():
            answers[family] = answers["interactions"]
        else:
            answers[family] = _has_full_rank(space, points, family, width)
    return EstimableTerms(**answers)


def has_orthogonal_factors(space: Space, points: Floats) -> bool | None:
    """Whether all factors vary, and the main-effect columns of different ones are uncorrelated."""
    width = count_columns(space, "linear", intercept=False)
    if width >= len(points) or not np.ptp(points, axis=0).all():
        return False
    if not _is_cheap(len(points), width):
        return None
    columns = columns_of(space, expand_terms(space, "linear", intercept=False))
    matrix = model_matrix(space, columns, points, "coded")
    matrix -= matrix.mean(axis=0)
    factors = np.array([column.term[0] for column in columns])
    covariances = (matrix.T @ matrix)[factors[:, None] != factors] / len(points)
    return bool((np.abs(covariances) < 1e-9).all())


def resolution_by_rank(matrix: Floats) -> int | None:
    """3, 4 or 5 for a matrix (n, k) of ±1, by what it estimates without bias; None if less.

    The definitions are those of Kleijnen (1997), §4.2 to §4.4. With G = XX', the interaction
    columns have the outer product (G² - k) / 2, taken entry by entry, so they are never built.
    """
    factor_count = matrix.shape[1]
    linear = matrix @ matrix.T
    if _rank(1 + linear) <= factor_count:
        return None
    even = 1 + (linear**2 - factor_count) / 2
    rank = _rank(even + linear)
    if rank == 1 + factor_count * (factor_count + 1) // 2:
        return 5
    return 4 if rank == _rank(even) + factor_count else 3


def _has_full_rank(space: Space, points: Floats, family: TermFamily, width: int) -> bool | None:
    # A sample of the rows settles it for most tall designs, at a small part of the cost.
    sample = points[:: len(points) // (2 * width) | 1]
    for rows in (sample, points) if len(sample) < len(points) else (points,):
        if not _is_cheap(len(rows), width):
            return None
        columns = columns_of(space, expand_terms(space, family, intercept=True))
        matrix = model_matrix(space, columns, rows, "coded")
        if _rank(matrix.T @ matrix) == width:
            return True
    return False


def _is_cheap(size: int, width: int) -> bool:
    return size * width <= _MAX_VALUES and size * width**2 <= _MAX_PRODUCTS


def _rank(gram: Floats) -> int:
    """The rank of a positive semidefinite matrix, by Cholesky's method with pivoting."""
    return int(scipy.linalg.lapack.dpstrf(gram, tol=_NEGLIGIBLE * gram.diagonal().max())[2])
