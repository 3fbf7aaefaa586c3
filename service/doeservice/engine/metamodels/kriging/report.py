"""What a user reads of a Kriging fit."""

import numpy as np
from pydantic import Field

from doeservice.engine.data import ResponseData
from doeservice.engine.factors import Value
from doeservice.engine.metamodels.base import FitReport
from doeservice.engine.metamodels.kriging.caveats import caveats
from doeservice.engine.metamodels.kriging.families import FamilyName
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.prediction import AnyModel, process_of
from doeservice.engine.metamodels.kriging.variogram import VariogramName, curve_of
from doeservice.engine.schema import Floats, Report, finite_or_none
from doeservice.engine.space import Space
from doeservice.engine.study import Study
from doeservice.engine.terms import factor_names, level_names


class LengthScale(Report):
    """How far a factor must move before the response changes unforeseeably."""

    factor: str
    length_scale: float | None = Field(
        description=(
            "As a multiple of the factor's range; two categorical levels lie one range apart. "
            "A long one means a smooth or a small effect. With two layers, the shorter of theirs."
        )
    )
    layers: list[float] | None = Field(description="Each layer's length scale, if there are two.")
    bend: float | None = Field(
        description=(
            "If the axis is bent: the logarithm of how much faster the response changes at the "
            "high end than at the low end."
        )
    )


class TrendCoefficient(Report):
    """A coefficient of the polynomial trend, in coded units."""

    term: list[str] = Field(description="The factors that are multiplied; none for the intercept.")
    levels: dict[str, Value] = Field(description="Of the term's factors with over two levels.")
    estimate: float | None


class FittedVariogram(Report):
    """The curve through the binned variogram. Distances are in ranges of the factors."""

    model: VariogramName
    nugget: float | None = Field(description="The intercept, which estimates the noise variance.")
    slope: float | None = Field(description="Of a linear variogram.")
    sill: float | None = Field(description="The level that the other variograms rise to.")
    range: float | None = Field(description="The distance at which they have risen by 63%.")


class KrigingReport(FitReport):
    """The estimated parameters of a Kriging metamodel."""

    correlation: FamilyName = Field(description="The correlation function that was used.")
    power: float | None = Field(description="The exponent of `power_exponential`.")
    length_scales: list[LengthScale]
    second_layer_share: float | None = Field(description="Of the process variance, if it has one.")
    trend_coefficients: list[TrendCoefficient]
    process_mean: float | None = Field(
        description="The trend's intercept. With no other term, predictions far away tend to it."
    )
    process_std: float | None = Field(
        description=(
            "The standard deviation around the trend; in standard errors if Studentized, and "
            "null for a linear variogram, which has no bound."
        )
    )
    noise_std: float | None = Field(
        description="The root mean square standard error of the scenarios' means; 0 if exact."
    )
    nugget_std: float | None = Field(description="The part of it that is an estimated nugget.")
    seed_correlation: float | None = Field(
        description="Of two nearby runs with one seed, if scenarios share seeds and it shows."
    )
    variogram: FittedVariogram | None = Field(description="Null for a fit by likelihood.")
    jitter: float = Field(description="Added to the correlation matrix's diagonal, for stability.")
    variance_inflation: float = Field(
        description="What the Kriging variance is multiplied by, as cross-validation suggests."
    )
    degrees_of_freedom: float = Field(
        description="With which the variance is estimated. Few of them widen the intervals."
    )

    def ranked_factors(self) -> list[str]:
        """A short length scale means that the response changes quickly along the factor."""
        scales = sorted(self.length_scales, key=lambda each: each.length_scale or float("inf"))
        return [each.factor for each in scales]


def describe(
    study: Study, data: ResponseData, model: AnyModel, variogram: VariogramName | None
) -> KrigingReport:
    process, training = process_of(model), model.training
    kernel, seeds = process.kernel, process.training.common_seeds
    squared_units = np.ones(1) if isinstance(model, KrigingModel) else np.square(model.units)
    nugget = process.nugget * process.process_variance * squared_units
    noise_std, nugget_std = training.to_output_differences(
        np.sqrt([np.mean(process.noise * squared_units), nugget.mean()])
    )
    [process_std] = process.training.to_output_differences(np.sqrt([process.process_variance]))
    trend = _trend_estimates(model)
    curve = variogram and _fitted_variogram(process, variogram)

    warnings = list(caveats(study, data, model))
    overflows = not np.isfinite([*trend, process_std, noise_std]).all()
    if overflows or (curve and (curve.nugget is None or curve.slope is curve.sill is None)):
        warnings.append("Some parameters are null, being too large for a float; use a larger unit.")
    return KrigingReport(
        correlation=kernel.family,
        power=kernel.power if kernel.family == "power_exponential" else None,
        length_scales=_length_scales(study.space, process),
        second_layer_share=None if kernel.second is None else kernel.second.share,
        trend_coefficients=[
            TrendCoefficient(
                term=factor_names(study.space, column.term),
                levels=level_names(study.space, column),
                estimate=finite_or_none(estimate),
            )
            for column, estimate in zip(training.trend.columns, trend, strict=True)
        ],
        process_mean=finite_or_none(trend[0]),
        process_std=None if variogram == "linear" else finite_or_none(process_std),
        noise_std=finite_or_none(noise_std),
        nugget_std=finite_or_none(nugget_std),
        seed_correlation=None if seeds is None else seeds.within,
        variogram=curve,
        jitter=process.system.jitter,
        variance_inflation=process.inflation,
        degrees_of_freedom=process.degrees_of_freedom,
        warnings=warnings,
    )


def _trend_estimates(model: AnyModel) -> Floats:
    source = model.surface if isinstance(model, KrigingModel) else model
    estimates = model.training.to_output_differences(source.trend_coefficients)
    estimates[:1] = model.training.to_outputs(source.trend_coefficients[:1])
    return estimates


def _length_scales(space: Space, model: KrigingModel) -> list[LengthScale]:
    training, warp = model.training, model.kernel.warp
    layers = np.column_stack([layer.metric.length_scales for layer in model.kernel.layers])
    has_meaning = not training.is_constant and model.kernel.family != "linear"
    bends = dict(zip(warp.factors.tolist(), warp.bends.tolist(), strict=True)) if warp else {}
    return [
        LengthScale(
            factor=name,
            length_scale=min(scales) if has_meaning and varies else None,
            layers=scales if varies and len(scales) > 1 else None,
            bend=bends.get(factor),
        )
        for factor, (name, scales, varies) in enumerate(
            zip(space.names, layers.tolist(), training.varies, strict=True)
        )
    ]


def _fitted_variogram(model: KrigingModel, name: VariogramName) -> FittedVariogram:
    curve, is_line = curve_of(model, name), name == "linear"
    nugget, slope, sill = model.training.to_output_variances(
        np.array(
            [curve.nugget, curve.partial_sill / curve.range, curve.nugget + curve.partial_sill]
        )
    )
    return FittedVariogram(
        model=name,
        nugget=finite_or_none(nugget),
        slope=finite_or_none(slope) if is_line else None,
        sill=None if is_line else finite_or_none(sill),
        range=None if is_line else curve.range,
    )
