"""The report of a regression."""

import numpy as np

from doeservice.engine.metamodels.polynomial import effects, messages
from doeservice.engine.metamodels.polynomial.anova import anova_table
from doeservice.engine.metamodels.polynomial.equation import equation
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.regression import Regression
from doeservice.engine.metamodels.polynomial.report import (
    CONFIDENCE,
    Coefficient,
    EliminatedTerm,
    PolynomialReport,
)
from doeservice.engine.schema import finite_or_none
from doeservice.engine.terms import factor_names, level_names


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
