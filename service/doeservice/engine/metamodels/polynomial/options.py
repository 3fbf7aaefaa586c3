"""How a user asks for a polynomial, and the steps of its fit."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.analysis.diagnostics import Diagnostics
from doeservice.engine.analysis.validation import diagnose
from doeservice.engine.data import ResponseData
from doeservice.engine.errors import InputError, plural
from doeservice.engine.limits import Limits
from doeservice.engine.metamodels.base import Fit, FitReport, MetamodelOptions, Predictor
from doeservice.engine.metamodels.polynomial import messages
from doeservice.engine.metamodels.polynomial.least_squares import AliasError
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.polynomial.ols import OrdinaryLeastSquares
from doeservice.engine.metamodels.polynomial.report import PolynomialReport, coefficient_table
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.schema import PlainData, finite_or_none
from doeservice.engine.space import Space
from doeservice.engine.study import Study
from doeservice.engine.terms import (
    Column,
    TermChoice,
    Units,
    columns_of,
    count_columns,
    describe,
    expand_terms,
    model_matrix,
)


class PolynomialOptions(MetamodelOptions):
    """A polynomial in the factors, fitted by least squares."""

    report_type: ClassVar[type[FitReport]] = PolynomialReport

    kind: Literal["polynomial"] = Field(
        description="The kind of metamodel.", examples=["polynomial"]
    )
    terms: TermChoice = Field(
        default="linear",
        description=(
            "`linear`: main effects. `interactions`: also all products of two factors. "
            "`quadratic`: also the squares of the numeric factors. Or a list of products of "
            'factor names, such as `[["a"], ["a", "b"], ["a", "a"]]`.'
        ),
        examples=["quadratic"],
    )
    intercept: bool = Field(
        default=True, description="Whether the model has a constant term.", examples=[True]
    )
    units: Units = Field(
        default="coded",
        description=(
            "The scale on which the terms are built and reported. `coded`: from -1 (low) to +1 "
            "(high). `natural`: as given, or the natural logarithm for a log-scaled factor."
        ),
        examples=["coded"],
    )
    estimator: Literal["auto", "ols"] = Field(
        default="auto",
        description="`ols`: ordinary least squares on all the runs, which `auto` picks too.",
        examples=["auto"],
    )

    def check(self, study: Study, data: ResponseData, limits: Limits) -> None:
        width = count_columns(study.space, self.terms, self.intercept)
        limits.check("max_terms", width, ("terms",))
        if len(data) < width:
            raise InputError(
                f"Too few data for the terms: the model has {plural(width, 'coefficient')}, but "
                f"{data.response!r} has results for {plural(len(data), 'scenario')}. Simulate at "
                f"least {width - len(data):,} more (replications do not count), or drop terms.",
                ("terms",),
            )
        limits.check("max_regression_values", len(data) * width, ("terms",))
        if not np.isfinite(data.estimates).all():
            raise InputError(
                f"The outputs of {data.response!r} are too large to average; use a larger unit.",
                ("response",),
            )

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        width = count_columns(study.space, self.terms, self.intercept)
        return scenario_count > 10_000 or scenario_count * width**2 > 3 * 10**8

    def fit(self, study: Study, data: ResponseData) -> Fit:
        columns = columns_of(study.space, expand_terms(study.space, self.terms, self.intercept))
        # A statistic that overflows is reported as null, with a warning.
        with np.errstate(all="ignore"):
            fit = self._estimate(study.space, columns, data)
            model = Polynomial(
                space=study.space,
                columns=columns,
                units=self.units,
                unit=fit.sample.unit,
                origin=fit.sample.origin,
                scales=fit.solution.scales,
                coefficients=fit.solution.coefficients,
                covariance_root=fit.covariance_root,
                degrees_of_freedom=fit.degrees_of_freedom,
            )
            report = self._report(model, fit, data)
            diagnostics = _diagnose(study, model, fit, data)
        diagnostics = diagnostics.model_copy(update={"r_squared": report.r_squared})
        return Fit(model.to_plain(), report, diagnostics)

    def restore(self, study: Study, parameters: PlainData) -> Predictor:
        return Polynomial.from_plain(study.space, parameters)

    def _estimate(
        self, space: Space, columns: list[Column], data: ResponseData
    ) -> OrdinaryLeastSquares:
        matrix = model_matrix(space, columns, data.points, self.units)
        if len(overflowing := np.flatnonzero(~np.isfinite(matrix).all(axis=0))):
            raise InputError(
                f"The term {describe(space, columns[overflowing[0]].term)} is too large to compute "
                "with. Lower its degree, or use coded units with bounds that cover the data.",
                ("terms",),
            )
        try:
            return OrdinaryLeastSquares.fit(matrix, Sample.of(data, centre=self.intercept))
        except AliasError as alias:
            raise messages.explain_alias(alias, space, columns, data.points, self.units) from None

    def _report(
        self, model: Polynomial, fit: OrdinaryLeastSquares, data: ResponseData
    ) -> PolynomialReport:
        coefficients = coefficient_table(model)
        r_squared = finite_or_none(fit.r_squared(centred=self.intercept))
        warnings = messages.why_null(fit, coefficients)
        if r_squared is None:
            warnings.append("The response is constant, so there is no R².")
        if fit.residual_std > 0:
            warnings += messages.doubts(data, fit.sample)
        return PolynomialReport(
            estimator="ols",
            units=self.units,
            coefficients=coefficients,
            r_squared=r_squared,
            residual_std=finite_or_none(model.unit * fit.residual_std),
            degrees_of_freedom=fit.degrees_of_freedom,
            warnings=warnings,
        )


def _diagnose(
    study: Study, model: Polynomial, fit: OrdinaryLeastSquares, data: ResponseData
) -> Diagnostics:
    sample, left_out = fit.sample, fit.leave_one_out()
    return diagnose(
        data,
        fitted=sample.to_outputs(sample.means - fit.solution.residuals),
        predicted=sample.to_outputs(sample.means - left_out.errors),
        std_errors=sample.unit * left_out.std_errors,
        degrees_of_freedom=left_out.degrees_of_freedom,
        advice=messages.advice(study.space, model.columns, data.points),
        lack_of_fit=fit.lack_of_fit(),
        is_random=study.replication is not None,
    )
