"""How a user asks for a Kriging metamodel."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.analysis.diagnostics import Diagnostics
from doeservice.engine.analysis.validation import diagnose
from doeservice.engine.data import ResponseData
from doeservice.engine.errors import InputError
from doeservice.engine.limits import Limits
from doeservice.engine.metamodels.base import Fit, FitReport, MetamodelOptions, Predictor
from doeservice.engine.metamodels.kriging.fit import FEWEST_SCENARIOS, fit_model
from doeservice.engine.metamodels.kriging.kernel import FAMILIES
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.prediction import KrigingPredictor
from doeservice.engine.metamodels.kriging.report import KrigingReport, describe
from doeservice.engine.metamodels.kriging.training import training_set
from doeservice.engine.metamodels.kriging.twins import merge_twins
from doeservice.engine.schema import PlainData
from doeservice.engine.study import Study


class KrigingOptions(MetamodelOptions):
    """Ordinary Kriging: it follows a smooth response of any shape, and says how sure it is."""

    report_type: ClassVar[type[FitReport]] = KrigingReport

    kind: Literal["kriging"] = Field(description="The kind of metamodel.", examples=["kriging"])
    correlation: Literal["auto", "gaussian", "matern52"] = Field(
        default="auto",
        description=(
            "`gaussian` suits very smooth responses, `matern52` (Matérn 5/2) rougher ones. "
            "`auto` fits both and keeps the one that cross-validates better."
        ),
        examples=["auto"],
    )

    def check(self, study: Study, data: ResponseData, limits: Limits) -> None:
        limits.check("max_kriging_factors", len(study.space))
        limits.check("max_kriging_scenarios", len(data))
        _check_size(data)

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return scenario_count > 150 or len(study.space) > 20

    def fit(self, study: Study, data: ResponseData) -> Fit:
        families = list(FAMILIES) if self.correlation == "auto" else [self.correlation]
        distinct = merge_twins(study.space, data)
        _check_size(distinct)
        model = fit_model(training_set(study.space, distinct), families)
        diagnostics = _diagnose(study, distinct, model, self.tolerance)
        return Fit(model.to_plain(), describe(study, data, model), diagnostics)

    def restore(self, study: Study, parameters: PlainData) -> Predictor:
        return KrigingPredictor(study.space, KrigingModel.from_plain(parameters))


def _check_size(data: ResponseData) -> None:
    if len(data) < FEWEST_SCENARIOS:
        raise InputError(
            f"Kriging needs results for at least {FEWEST_SCENARIOS} clearly different scenarios, "
            f"and {data.response!r} has {len(data)}. Report more results first."
        )


def _diagnose(
    study: Study, data: ResponseData, model: KrigingModel, tolerance: float | None
) -> Diagnostics:
    training = model.training
    errors, variances = model.leave_one_out()
    return diagnose(
        data,
        fitted=training.to_outputs(model.fitted_values()),
        predicted=training.to_outputs(training.values - errors),
        std_errors=training.to_output_differences(np.sqrt(variances)),
        degrees_of_freedom=model.degrees_of_freedom,
        is_random=study.replication is not None,
        tolerance=tolerance,
        advice=(
            "Add scenarios where the errors are largest, as `sequential_kriging` does, or narrow "
            "the factors' ranges. If the simulator is random, add replications."
        ),
    )
