"""The cross-validation of a Kriging model, and the variogram of its data."""

import numpy as np

from doeservice.engine.analysis.diagnostics import Diagnostics, VariogramBin
from doeservice.engine.analysis.validation import diagnose
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.prediction import AnyModel, process_of
from doeservice.engine.metamodels.kriging.search import LARGEST_SIZE
from doeservice.engine.metamodels.kriging.variogram import (
    VariogramName,
    curve_of,
    empirical_variogram,
)
from doeservice.engine.schema import finite_or_none
from doeservice.engine.study import Study

# Enough for a picture. A variogram that was fitted is shown with all the pairs that it had.
_PICTURE_SIZE = 400


def diagnose_model(
    study: Study,
    data: ResponseData,
    model: AnyModel,
    variogram: VariogramName | None,
    tolerance: float | None,
) -> Diagnostics:
    training = model.training
    errors, variances = model.leave_one_out()
    diagnostics = diagnose(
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
    bins, warnings = _variogram(process_of(model), variogram), diagnostics.warnings
    if any(each.semivariance is None for each in bins):
        warnings = [*warnings, "Some semivariances are null, being too large for a float."]
    return diagnostics.model_copy(update={"variogram": bins, "warnings": warnings})


def _variogram(model: KrigingModel, name: VariogramName | None) -> list[VariogramBin]:
    training = model.training
    bins = empirical_variogram(training.thinned(LARGEST_SIZE if name else _PICTURE_SIZE))
    fitted = curve_of(model, name).at(bins.distances) if name else bins.distances * np.nan
    rows = zip(
        bins.distances.tolist(),
        bins.pairs.tolist(),
        training.to_output_variances(bins.semivariances),
        training.to_output_variances(fitted),
        strict=True,
    )
    return [
        VariogramBin(
            distance=distance,
            pairs=pairs,
            semivariance=finite_or_none(semivariance),
            fitted=finite_or_none(on_curve),
        )
        for distance, pairs, semivariance, on_curve in rows
    ]
