"""A Kriging model's prediction as a formula."""

import numpy as np

from doeservice.engine.metamodels.formula import (
    Formula,
    FormulaAmplitude,
    FormulaBend,
    FormulaLayer,
    FormulaProcess,
    formula_terms,
)
from doeservice.engine.metamodels.kriging.detrending import DetrendedModel
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.warp import Warp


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
