"""The `auto` metamodel: fit polynomials and Kriging, and choose by cross-validation."""

from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    create_model,
    model_serializer,
    model_validator,
)

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import PlainData, Report
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.base import Fit, FitReport, MetamodelOptions
from doeservice.engine.metamodels.kriging.fit import fit_kriging
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.metamodels.polynomial.aliases import is_two_level_fraction
from doeservice.engine.metamodels.polynomial.fit import fit_polynomial
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.metamodels.predictor import Predictor
from doeservice.engine.metamodels.transforms import BoxCoxPower, TransformChoice, check_power
from doeservice.engine.metamodels.validation.diagnostics import Verdict
from doeservice.engine.study import Study
from doeservice.engine.study.terms import TERM_FAMILIES, TermFamily, count_columns

Kind: TypeAlias = Literal["polynomial", "kriging"]

# A simpler model wins unless its error is this many times the smallest. Cross-validation is noisy,
# and it favours Kriging, whose correlation parameters were estimated from every scenario.
_MARGIN = 1.1
# Errors below this share of the largest output are rounding errors, and count as equal.
_ROUNDING = 1e-13


class ComparedModel(Report):
    """One of the models that `auto` tried."""

    kind: Kind
    terms: TermFamily | None = Field(description="The terms, if the model is a polynomial.")
    rmse: float | None = Field(
        description="The root mean squared error of cross-validation, on the original scale."
    )
    q_squared: float | None = Field(description="The share of the variation that is predicted.")
    verdict: Verdict | None
    chosen: bool
    reason: str | None = Field(description="Why it could not be fitted or compared.")


class _AutoReportBase(FitReport):
    chosen_kind: Kind = Field(description="The kind that `auto` kept, whose fields follow.")
    comparison: list[ComparedModel] = Field(
        description=(
            "What `auto` tried, the simplest first. It keeps the first whose error is within "
            f"{_MARGIN - 1:.0%} of the least. For a two-level fraction it keeps the largest "
            "polynomial that can be fitted, with one term for each alias chain."
        )
    )

    @model_serializer(mode="wrap")
    def _without_the_other_kind(self, serialize: SerializerFunctionWrapHandler) -> PlainData:
        given = self.model_fields_set
        return {name: value for name, value in serialize(self).items() if name in given}


_CHOSEN_MODEL_FIELDS: dict[str, Any] = {
    name: (field.annotation, Field(default=None, description=field.description))
    for kind in (PolynomialOptions, KrigingOptions)
    for name, field in kind.report_type.model_fields.items()
    if name not in _AutoReportBase.model_fields
}
AutoReport = create_model(
    "AutoReport", __base__=_AutoReportBase, __module__=__name__, **_CHOSEN_MODEL_FIELDS
)


class _CandidateFit(NamedTuple):
    options: PolynomialOptions | KrigingOptions
    fit: Fit | None
    error: float  # infinite if it cannot be compared
    reason: str | None


class AutoOptions(MetamodelOptions):
    """Kriging or a polynomial of up to second order, whichever cross-validates best."""

    report_type: ClassVar[type[FitReport]] = AutoReport

    kind: Literal["auto"] = Field(description="The kind of metamodel.", examples=["auto"])
    response_transform: TransformChoice = Field(
        default="auto",
        description=(
            "A transform for all the models, which still predict the mean on the original scale. "
            "With `auto`, Kriging chooses one from the data, and the polynomials have none."
        ),
        examples=["auto"],
    )
    box_cox_power: BoxCoxPower | None = Field(
        default=None,
        description="For `box_cox`. Left out, each model estimates it.",
        examples=[None],
    )

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        check_power(self.response_transform, self.box_cox_power)
        return self

    @classmethod
    def presets(cls) -> dict[str, PlainData]:
        return {"The best by cross-validation": {}}

    def title(self) -> str:
        return "Metamodel"

    def fitted_options(self, report: PlainData) -> MetamodelOptions:
        [chosen] = (model for model in report["comparison"] if model["chosen"])
        if chosen["kind"] == "polynomial":
            return self._polynomial(chosen["terms"])
        return self._kriging()

    def check(self, study: Study, data: ResponseData, limits: Limits) -> None:
        candidates = self._candidates(study)
        # `fit` tries whatever the default limits allow, so that must pass the operator's too.
        tried = [each for each in candidates if _why_refused(each, study, data) is None]
        if not tried:
            raise InputError(f"No kind of model fits. {_why_refused(candidates[0], study, data)}")
        for options in tried:
            try:
                options.check(study, data, limits)
            except InputError as error:
                raise InputError(str(error), ("kind",)) from None

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return any(each.is_slow(study, scenario_count) for each in self._candidates(study))

    def fit(self, study: Study, data: ResponseData) -> Fit:
        attempts = [_fit_candidate(options, study, data) for options in self._candidates(study)]
        fits = [(attempt, attempt.fit) for attempt in attempts if attempt.fit is not None]
        if not fits:
            raise InputError(f"No kind of model fits. {attempts[0].reason}")
        min_error = min(attempt.error for attempt in attempts)
        max_error = _MARGIN * min_error + _ROUNDING * float(np.abs(data.estimates).max())
        winner, fit = next(each for each in fits if each[0].error <= max_error)
        polynomials = [each for each in fits if isinstance(each[0].options, PolynomialOptions)]
        if polynomials and is_two_level_fraction(study.space, data.points):
            # A fraction has too few spare scenarios to cross-validate, and two levels cannot give
            # Kriging its length scales. It is made for the model with a term for each alias chain.
            winner, fit = polynomials[-1]
        report = AutoReport(
            **dict(fit.report),
            chosen_kind=winner.options.kind,
            comparison=[_row(attempt, attempt is winner) for attempt in attempts],
        )
        parameters = {"version": 1, "kind": winner.options.kind, "model": fit.parameters}
        return Fit(parameters, report, fit.diagnostics)

    def restore(self, study: Study, parameters: PlainData) -> Predictor:
        kinds = {options.kind: options for options in self._candidates(study)}
        return kinds[parameters["kind"]].restore(study, parameters["model"])

    def _candidates(self, study: Study) -> list[PolynomialOptions | KrigingOptions]:
        """The models to try, the simplest first, without polynomials that equal an earlier one."""
        by_width: dict[int, TermFamily] = {}
        for terms in TERM_FAMILIES:
            by_width.setdefault(count_columns(study.space, terms, intercept=True), terms)
        return [*(self._polynomial(terms) for terms in by_width.values()), self._kriging()]

    def _kriging(self) -> KrigingOptions:
        return KrigingOptions(kind="kriging", **self.model_dump(exclude={"kind"}))

    def _polynomial(self, terms: TermFamily) -> PolynomialOptions:
        shared = self.model_dump(exclude={"kind"})
        if self.response_transform in ("auto", "none"):
            shared["response_transform"] = "none"
        else:
            shared["back_transform"] = "mean"
        return PolynomialOptions(
            kind="polynomial", terms=terms, merge_aliases=True, misfit_in_intervals=True, **shared
        )


def _why_refused(options: MetamodelOptions, study: Study, data: ResponseData) -> str | None:
    try:
        options.check(study, data, Limits())
    except InputError as error:
        return str(error)
    return None


def _fit_candidate(
    options: PolynomialOptions | KrigingOptions, study: Study, data: ResponseData
) -> _CandidateFit:
    try:
        options.check(study, data, Limits())
        # Unlike `options.fit`, these leave to `auto` what is done once for every kind.
        if isinstance(options, KrigingOptions):
            fit = fit_kriging(options.settings(), study, data)
        else:
            fit = fit_polynomial(options.settings(), study, data)
    except InputError as error:
        return _CandidateFit(options, None, np.inf, str(error))
    validation = fit.diagnostics.cross_validation
    rmse = validation.original_rmse
    if rmse is None or any(point.predicted is None for point in validation.points):
        return _CandidateFit(
            options, fit, np.inf, "It cannot predict every scenario from the others."
        )
    return _CandidateFit(options, fit, rmse, None)


def _row(attempt: _CandidateFit, is_chosen: bool) -> ComparedModel:
    diagnostics = None if attempt.fit is None else attempt.fit.diagnostics
    validation = diagnostics.cross_validation if diagnostics and not attempt.reason else None
    return ComparedModel(
        kind=attempt.options.kind,
        terms=getattr(attempt.options, "terms", None),
        rmse=validation.original_rmse if validation else None,
        q_squared=validation.q_squared if validation else None,
        verdict=diagnostics.verdict if diagnostics else None,
        chosen=is_chosen,
        reason=attempt.reason,
    )
