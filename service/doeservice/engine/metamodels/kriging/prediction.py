"""Predictions with intervals, in the user's units, and the parameters that they need."""

from typing import Self, TypeAlias

import numpy as np

from doeservice.engine.metamodels.base import Predictions, Statistic
from doeservice.engine.metamodels.formula import Formula
from doeservice.engine.metamodels.kriging.calibration import critical_value
from doeservice.engine.metamodels.kriging.detrending import DetrendedModel
from doeservice.engine.metamodels.kriging.exporting import formula_of
from doeservice.engine.metamodels.kriging.kernel import to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import Space

AnyModel: TypeAlias = KrigingModel | DetrendedModel


def process_of(model: AnyModel) -> KrigingModel:
    return model.process if isinstance(model, DetrendedModel) else model


def parameters_of(model: AnyModel) -> PlainData:
    detrending = model.to_plain() if isinstance(model, DetrendedModel) else None
    return {"version": 1, **process_of(model).to_plain(), "detrending": detrending}


class KrigingPredictor:
    """Predicts the expected response, so its intervals leave out the noise of a new run."""

    statistic: Statistic = "mean"

    def __init__(self, space: Space, model: AnyModel) -> None:
        self._space = space
        self._model = model

    @classmethod
    def restore(cls, space: Space, parameters: PlainData) -> Self:
        process, detrending = KrigingModel.from_plain(parameters), parameters["detrending"]
        return cls(space, DetrendedModel.from_plain(detrending, process) if detrending else process)

    def means(self, points: Floats) -> Floats:
        """The predictions alone at points (m, k). They take time as m × n, not m × n²."""
        values = self._model.means(to_inputs(self._space, points))
        return _known(self._model.training.to_outputs(values))

    def export(self) -> Formula:
        return formula_of(self._model)

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """Predict at points (m, k), with intervals."""
        model, training = self._model, self._model.training
        values, variances = model.moments(to_inputs(self._space, points))
        deviations = np.sqrt(variances)
        half_widths = critical_value(confidence, model.degrees_of_freedom) * deviations
        return Predictions(
            _known(training.to_outputs(values)),
            _known(training.to_output_differences(deviations)),
            _known(training.to_outputs(values - half_widths)),
            _known(training.to_outputs(values + half_widths)),
        )


def _known(column: Floats) -> Floats:
    return np.where(np.isfinite(column), column, np.nan)
