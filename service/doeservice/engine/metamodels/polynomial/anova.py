"""The analysis of variance of a regression."""

from typing import Any

import numpy as np

from doeservice.engine.metamodels.polynomial.lack_of_fit import classic
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import AnovaRow
from doeservice.engine.metamodels.polynomial.significance import (
    JointTest,
    joint_tests,
    places_by_term,
    squared_distance,
)
from doeservice.engine.schema import finite_or_none
from doeservice.engine.terms import factor_names


def anova_table(regression: Regression) -> list[AnovaRow]:
    problem, sample = regression.problem, regression.problem.sample
    rows = _model_rows(regression)
    rows.append(_row(regression, "residual", problem.residual_freedom, problem.residual_squares))
    if pure_freedom := sample.pure_degrees_of_freedom:
        test, freedom = classic(problem), problem.residual_freedom - pure_freedom
        fields = {"f": test.statistic, "p_value": test.p_value}
        rows.append(_row(regression, "lack_of_fit", freedom, problem.ordinary.misfit, **fields))
        rows.append(_row(regression, "pure_error", pure_freedom, sample.pure_errors.sum()))
    total = np.nan_to_num(sample.total_squares(centred=regression.has_intercept))
    rows.append(_row(regression, "total", sample.counts.sum() - regression.has_intercept, total))
    return rows


def _model_rows(regression: Regression) -> list[AnovaRow]:
    """The model as a whole, then each of its terms."""
    places = places_by_term(regression.model.columns)
    if not places:
        return []
    solution, estimate = regression.problem.ordinary, regression.estimate
    everything = [place for term in places.values() for place in term]
    whole, *tests = joint_tests(
        estimate.coefficients,
        estimate.uncertainty,
        [everything, *places.values()],
        is_ols=regression.estimator == "ols",
    )
    sequential = (solution.triangle @ solution.coefficients) ** 2
    alone = (solution.coefficients / np.linalg.norm(solution.inverse_root, axis=1)) ** 2
    rows = [_row(regression, "model", len(everything), sequential[everything].sum(), **_of(whole))]
    for (term, own), test in zip(places.items(), tests, strict=True):
        squares = (
            alone[own[0]]
            if len(own) == 1
            else squared_distance(solution.coefficients[own], solution.inverse_root[own].T)
        )
        fields = _of(test) | {
            "term": factor_names(regression.model.space, term),
            "sequential_sum_of_squares": _in_outputs(regression, sequential[own].sum()),
        }
        rows.append(_row(regression, "term", len(own), squares, **fields))
    return rows


def _row(
    regression: Regression, source: Any, freedom: int, squares: float, **fields: Any
) -> AnovaRow:
    return AnovaRow(
        source=source,
        degrees_of_freedom=int(freedom),
        sum_of_squares=_in_outputs(regression, squares),
        mean_square=_in_outputs(regression, squares / freedom) if freedom else None,
        **fields,
    )


def _of(test: JointTest) -> dict[str, Any]:
    return {"f": finite_or_none(test.statistic), "p_value": finite_or_none(test.p_value)}


def _in_outputs(regression: Regression, squares: float) -> float | None:
    return finite_or_none(squares * regression.model.unit * regression.model.unit)
