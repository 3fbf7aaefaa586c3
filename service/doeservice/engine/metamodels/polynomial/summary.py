"""The report of a regression.

A polynomial as a line of text.

The analysis of variance of a regression.
"""

from collections import Counter
from typing import Any

import numpy as np

from doeservice.engine.core.scaling import EPSILON
from doeservice.engine.core.schema import finite_or_none
from doeservice.engine.metamodels.polynomial import effects, messages
from doeservice.engine.metamodels.polynomial.lack_of_fit import classic
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import (
    CONFIDENCE,
    AnovaRow,
    Coefficient,
    EliminatedTerm,
    PolynomialReport,
)
from doeservice.engine.metamodels.polynomial.significance import (
    JointTest,
    joint_tests,
    places_by_term,
    squared_distance,
)
from doeservice.engine.metamodels.polynomial.transform import Transform
from doeservice.engine.study.terms import Column, factor_names, level_names

_MAX_TERMS = 100


def equation(model: Polynomial, response: str) -> str:
    """``ln(wait) = 2.8 + 5.1·ln(traffic) - 0.2·[rule=SPT]``."""
    values, right = model.estimates().values, ""
    # Coded coefficients share one scale, so those that are only rounding error can be left out.
    rounding = 16 * EPSILON * np.abs(values[np.isfinite(values)]).max(initial=0)
    for column, value in zip(model.columns[:_MAX_TERMS], values, strict=False):
        if model.units == "coded" and abs(value) < rounding:
            continue
        size = f"{abs(value):.6g}" if np.isfinite(value) else "?"
        sign = (" - " if value < 0 else " + ") if right else "-" * bool(value < 0)
        right += sign + "·".join([size, *_factors(model, column)])
    if (hidden := len(model.columns) - _MAX_TERMS) > 0:
        right += f" + … ({hidden:,} more)"
    note = "  (factors coded from -1 to +1)" if model.units == "coded" else ""
    return f"{_left_side(model.transform, _quoted(response))} = {right}{note}"


def _left_side(transform: Transform, name: str) -> str:
    if transform.name == "none":
        return name
    if transform.name == "sqrt":
        return f"sqrt({name})"
    if not transform.power:
        return f"ln({name})"
    base = name if transform.divisor == 1 else f"({name}/{transform.divisor:g})"
    return f"({base}^{transform.power:g} - 1)/{transform.power:g}"


def _factors(model: Polynomial, column: Column) -> list[str]:
    texts = []
    for (position, level), power in Counter(zip(*column, strict=True)).items():
        factor = model.space.factors[position]
        text = _quoted(factor.name)
        if level:
            text = f"[{text}={factor.to_value(level)}]"
        elif model.units == "natural" and factor.scale == "log":
            text = f"ln({text})"
        texts.append(text if power == 1 else f"{text}^{power}")
    return texts


def _quoted(name: str) -> str:
    return name if name.isidentifier() else repr(name)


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


def describe_fit(regression: Regression) -> PolynomialReport:
    model, response = regression.model, regression.data.response
    coded, natural = model.in_units("coded"), model.in_units("natural")
    tables = {each.units: coefficient_table(each) for each in (coded, natural) if each}
    ranking = effects.rank_effects(regression, coded) if coded else effects.Ranking([], None)
    freedom = regression.problem.residual_freedom
    variance = regression.residual_squares / freedom if freedom else np.nan
    report = PolynomialReport(
        estimator=regression.estimator,
        estimator_reason=regression.estimator_reason,
        units=model.units,
        response_transform=model.transform.name,
        box_cox=regression.box_cox,
        predicts=model.statistic,
        equation=equation(model, response),
        coefficients=tables[model.units],
        coded_coefficients=tables.get("coded"),
        natural_coefficients=tables.get("natural"),
        effects=ranking.effects,
        lenth=ranking.lenth,
        elasticities=effects.elasticities(coded) if coded else [],
        sign_conflicts=effects.sign_conflicts(coded, response) if coded else [],
        anova=anova_table(regression),
        eliminated=[
            EliminatedTerm(term=factor_names(model.space, term), p_value=p_value)
            for term, p_value in regression.eliminated
        ],
        r_squared=finite_or_none(regression.r_squared),
        adjusted_r_squared=finite_or_none(regression.adjusted_r_squared),
        residual_std=finite_or_none(model.unit * np.sqrt(variance)),
        degrees_of_freedom=freedom,
    )
    return report.model_copy(update={"warnings": messages.warnings_of(regression, report)})


def coefficient_table(model: Polynomial) -> list[Coefficient]:
    """The coefficients in the response's unit, with their tests and intervals."""
    found = model.working_estimates()
    margins = found.margins(CONFIDENCE)
    statistics = {
        "estimate": model.unit * found.values,
        "std_error": model.unit * found.std_errors,
        "t": found.t_values,
        "degrees_of_freedom": found.freedom,
        "p_value": found.p_values,
        "ci_low": model.unit * (found.values - margins),
        "ci_high": model.unit * (found.values + margins),
    }
    return [
        Coefficient(
            term=factor_names(model.space, column.term),
            levels=level_names(model.space, column),
            **{name: finite_or_none(values[place]) for name, values in statistics.items()},
        )
        for place, column in enumerate(model.columns)
    ]
