"""Predictions with intervals, in the user's units, and the parameters that they need.

A Kriging model's prediction as a formula.
"""

from typing import Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.formula import (
    Formula,
    FormulaAmplitude,
    FormulaBend,
    FormulaLayer,
    FormulaProcess,
    formula_terms,
)
from doeservice.engine.metamodels.kriging.calibration import critical_value
from doeservice.engine.metamodels.kriging.detrending import DetrendedModel
from doeservice.engine.metamodels.kriging.kernels import Warp, to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.predictor import Predictions, Statistic
from doeservice.engine.study.space import Space


def formula_of(model: KrigingModel | DetrendedModel) -> Formula:
    training = model.training
    if isinstance(model, KrigingModel):
        trend, process = model.surface.trend_coefficients, _process(model, 1.0, 0.0, None)
    else:
        trend, constant = model.trend_coefficients, model.process.surface.trend_coefficients[0]
        if np.ptp(model.units):
            amplitude = FormulaAmplitude(
                values=model.units.tolist(), length_scales=training.spreads.tolist()
            )
            process = _process(model.process, 1.0, constant, amplitude)
        else:
            process = _process(model.process, model.units[0], constant, None)
    return Formula(
        offset=training.center,
        scale=training.scale,
        units="coded",
        terms=formula_terms(training.trend.columns, trend),
        process=process,
    )


def _process(
    model: KrigingModel, multiplier: float, constant: float, amplitude: FormulaAmplitude | None
) -> FormulaProcess:
    kernel = model.kernel
    return FormulaProcess(
        family=kernel.family,
        power=kernel.power,
        layers=[
            FormulaLayer(share=layer.share, length_scales=layer.metric.length_scales.tolist())
            for layer in kernel.layers
        ],
        bends=_bends(kernel.warp) if kernel.warp else [],
        scenarios=model.training.inputs.tolist(),
        weights=(multiplier * model.surface.coefficients).tolist(),
        constant=multiplier * constant,
        amplitude=amplitude,
    )


def _bends(warp: Warp) -> list[FormulaBend]:
    parts = (warp.factors.tolist(), warp.middles, warp.widths, warp.curvatures[:, 0])
    return [
        FormulaBend(factor=factor, middle=middle, width=width, curvature=curvature)
        for factor, middle, width, curvature in zip(*parts, strict=True)
    ]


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
