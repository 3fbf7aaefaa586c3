"""How a user asks for a Kriging metamodel, and the steps of its fit."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import WHOLE, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.base import Fit, FitReport, MetamodelOptions
from doeservice.engine.metamodels.kriging import calibration
from doeservice.engine.metamodels.kriging.detrending import DetrendedModel
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.model_selection import (
    MIN_SCENARIOS,
    NuggetRule,
    Wishes,
    constant_model,
    fit_by_likelihood,
)
from doeservice.engine.metamodels.kriging.predictor import AnyModel, KrigingPredictor, parameters_of
from doeservice.engine.metamodels.kriging.report import KrigingReport, describe, diagnose_model
from doeservice.engine.metamodels.kriging.training import (
    TrainingSet,
    Trend,
    merge_twins,
    training_set,
)
from doeservice.engine.metamodels.kriging.variogram import VariogramName, fit_by_variogram
from doeservice.engine.study import Study
from doeservice.engine.study.terms import TermChoice, count_columns


class KrigingOptions(MetamodelOptions):
    """Kriging: it follows a smooth response of any shape, and says how sure it is."""

    report_type: ClassVar[type[FitReport]] = KrigingReport

    kind: Literal["kriging"] = Field(description="The kind of metamodel.", examples=["kriging"])
    correlation: Literal[
        "auto", "gaussian", "cauchy", "matern52", "matern32", "power_exponential"
    ] = Field(
        default="auto",
        description=(
            "From the smoothest responses to the roughest: `gaussian`, `cauchy`, `matern52` "
            "(Matérn 5/2), `matern32`, `power_exponential`. `auto` chooses by likelihood, and also "
            "bends the factors' axes or adds a second layer where the data call for it."
        ),
        examples=["auto"],
    )
    power: Annotated[float, Field(ge=0.1, le=2)] | None = Field(
        default=None,
        description="The exponent of `power_exponential`. By default it is estimated.",
        examples=[None],
    )
    variogram: VariogramName | None = Field(
        default=None,
        description=(
            "Fit this curve to the binned variogram, as Van Beers' thesis does, instead of "
            "maximizing the likelihood. Predictions are usually less accurate."
        ),
        examples=[None],
    )
    trend: Literal["constant"] | TermChoice = Field(
        default="constant",
        description=(
            "The polynomial around which the response varies: `constant`, `linear`, "
            "`interactions`, `quadratic`, or a list of products of factor names."
        ),
        examples=["constant"],
    )
    detrending: Literal["none", "least_squares", "studentized"] = Field(
        default="none",
        description=(
            "`none`: the trend is estimated with the rest (universal Kriging). `least_squares`: it "
            "is fitted first, and Kriging models its residuals. `studentized`: likewise, with each "
            "residual divided by its standard error, which needs replications."
        ),
        examples=["none"],
    )
    nugget: Literal["auto", "estimated", "none"] = Field(
        default="auto",
        description=(
            "Noise that no replications show. `auto` estimates it for a random simulator with one "
            "run a scenario, and for other data without replications only if they plainly have it."
        ),
        examples=["auto"],
    )
    variance: Literal["calibrated", "bootstrap"] = Field(
        default="calibrated",
        description=(
            "How standard errors count the error of the estimated parameters: `calibrated` by "
            "cross-validation, or also by a parametric `bootstrap`, which is slower and takes "
            f"up to {calibration.MAX_SCENARIOS} scenarios."
        ),
        examples=["calibrated"],
    )
    bootstrap_samples: Annotated[int, Field(ge=10, le=200), WHOLE] = Field(
        default=50, description="The refits that a `bootstrap` variance makes.", examples=[50]
    )

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.power is not None and self.correlation != "power_exponential":
            raise InputError(
                "Only the correlation `power_exponential` has a power; choose it, or drop `power`.",
                ("power",),
            )
        if self.variogram and self.correlation != "auto":
            raise InputError(
                "A variogram decides the correlation; give only one of the two.", ("variogram",)
            )
        if self.variogram and self.trend != "constant" and self.detrending == "none":
            raise InputError(
                "A variogram needs the trend taken out first; set `detrending` to `least_squares`.",
                ("detrending",),
            )
        return self

    def check(self, study: Study, data: ResponseData, limits: Limits) -> None:
        limits.check("max_kriging_factors", len(study.space))
        limits.check("max_kriging_scenarios", len(data))
        limits.check("max_terms", self._trend_width(study), ("trend",))
        self._check_size(study, data)
        if self.variance == "bootstrap" and len(data) > calibration.MAX_SCENARIOS:
            raise InputError(
                f"A bootstrap variance takes up to {calibration.MAX_SCENARIOS} scenarios, and there "
                f"are {len(data):,}. So many fix the parameters well; use `calibrated`.",
                ("variance",),
            )

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return scenario_count > 150 or len(study.space) > 20 or self.variance == "bootstrap"

    def fit(self, study: Study, data: ResponseData) -> Fit:
        distinct = merge_twins(study.space, data)
        self._check_size(study, distinct)
        training = training_set(study.space, distinct)
        if self.trend != "constant":
            training = replace(training, trend=Trend.of(study.space, self.trend, training.inputs))
        model = self._fit_model(study, training, self._nugget_rule(study, distinct, training))
        return Fit(
            parameters_of(model),
            describe(study, data, model, self.variogram),
            diagnose_model(study, distinct, model, self.variogram, self.tolerance),
        )

    def restore(self, study: Study, parameters: PlainData) -> KrigingPredictor:
        return KrigingPredictor.restore(study.space, parameters)

    def _fit_model(self, study: Study, training: TrainingSet, nugget: NuggetRule) -> AnyModel:
        if self.detrending == "none":
            return self._fit_process(study, training, nugget)
        if self.detrending == "studentized" and not training.is_noisy:
            raise InputError(
                "Studentizing divides by standard errors, and no replications show any noise. "
                "Replicate the scenarios, or use `least_squares`.",
                ("detrending",),
            )
        return DetrendedModel.fit(
            training,
            self.detrending == "studentized",
            lambda residuals: self._fit_process(study, residuals, nugget),
        )

    def _fit_process(self, study: Study, training: TrainingSet, nugget: NuggetRule) -> KrigingModel:
        if training.is_constant:
            return constant_model(training)
        wishes = Wishes(
            None if self.correlation == "auto" else self.correlation, self.power, nugget
        )
        if self.variogram:
            model = fit_by_variogram(training, self.variogram, nugget)
        else:
            model, start = fit_by_likelihood(training, wishes)

        def refit(drawn: TrainingSet) -> KrigingModel:
            if self.variogram:
                return fit_by_variogram(
                    drawn, self.variogram, "always" if model.nugget else "never"
                )
            return fit_by_likelihood(drawn, wishes, start)[0]

        if self.variance == "calibrated":
            return model
        rng = generator(study.seed, "kriging bootstrap")
        return calibration.bootstrapped(model, refit, self.bootstrap_samples, rng)

    def _nugget_rule(self, study: Study, data: ResponseData, training: TrainingSet) -> NuggetRule:
        if self.nugget != "auto":
            return "always" if self.nugget == "estimated" else "never"
        if np.any(data.counts > 1):
            # A variogram has no other place for the noise that replications show.
            return "if_plain" if self.variogram and training.is_noisy else "never"
        return "if_plain" if study.replication is None else "always"

    def _trend_width(self, study: Study) -> int:
        if self.trend == "constant":
            return 1
        try:
            return count_columns(study.space, self.trend, intercept=True)
        except InputError as error:
            raise InputError(str(error), ("trend",)) from None

    def _check_size(self, study: Study, data: ResponseData) -> None:
        width = self._trend_width(study)
        if len(data) < (fewest := MIN_SCENARIOS + width - 1):
            trend = f" with a trend of {plural(width, 'coefficient')}" if width > 1 else ""
            raise InputError(
                f"Kriging{trend} needs results for at least {fewest} clearly different scenarios, "
                f"and {data.response!r} has {len(data)}. Report more results first."
            )
