"""What a user reads of a Kriging fit."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from doeservice.engine.data import ResponseData
from doeservice.engine.errors import listing, plural
from doeservice.engine.metamodels.base import FitReport
from doeservice.engine.metamodels.kriging.kernel import FamilyName
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.system import SMALLEST_JITTER
from doeservice.engine.schema import Report, finite_or_none
from doeservice.engine.study import Study

_FEW_SCENARIOS_PER_FACTOR = 5


class LengthScale(Report):
    """How far a factor must move before the response changes unforeseeably."""

    factor: str
    length_scale: float | None = Field(
        description=(
            "As a multiple of the factor's range; two categorical levels lie one range apart. "
            "A long one means a smooth or a small effect."
        )
    )


class KrigingReport(FitReport):
    """The estimated parameters of a Kriging metamodel."""

    correlation: FamilyName = Field(description="The correlation function that was used.")
    length_scales: list[LengthScale]
    process_mean: float | None = Field(description="What predictions tend to, far from all data.")
    process_std: float | None = Field(description="The standard deviation around that mean.")
    noise_std: float | None = Field(
        description="The root mean square standard error of the scenarios' means; 0 if exact."
    )
    jitter: float = Field(description="Added to the correlation matrix's diagonal, for stability.")
    variance_inflation: float = Field(
        description="What the Kriging variance is multiplied by, since parameters are estimated."
    )
    degrees_of_freedom: float = Field(description="Of the Student intervals.")


def describe(study: Study, data: ResponseData, model: KrigingModel) -> KrigingReport:
    training = model.training
    is_estimated = training.varies & (not training.is_constant)
    length_scales = np.where(is_estimated, model.kernel.metric.length_scales, np.nan)
    [mean] = training.to_outputs(np.array([model.system.mean]))
    process_std, noise_std = training.to_output_differences(
        np.sqrt([model.process_variance, training.noise.mean()])
    )
    warnings = [*_data_warnings(study, model), *_noise_warnings(study, data)]
    if twins := len(data) - len(training):
        warnings.append(
            f"The results of {plural(twins, 'scenario')} count as replications of an earlier one, "
            "whose inputs are almost the same."
        )
    if not np.isfinite([mean, process_std, noise_std]).all():
        warnings.append("Some parameters are null, being too large for a float; use a larger unit.")
    return KrigingReport(
        correlation=model.kernel.family,
        length_scales=[
            LengthScale(factor=name, length_scale=finite_or_none(length_scale))
            for name, length_scale in zip(study.space.names, length_scales, strict=True)
        ],
        process_mean=finite_or_none(mean),
        process_std=finite_or_none(process_std),
        noise_std=finite_or_none(noise_std),
        jitter=model.system.jitter,
        variance_inflation=model.inflation,
        degrees_of_freedom=model.degrees_of_freedom,
        warnings=warnings,
    )


def _data_warnings(study: Study, model: KrigingModel) -> Iterator[str]:
    training = model.training
    if training.is_constant:
        yield (
            "The response is the same in every scenario, so the model is that constant, its "
            "intervals have no width, and the length scales are null."
        )
        return
    if constant := [study.space.names[column] for column in np.flatnonzero(~training.varies)]:
        yield (
            f"The data have only one value of {listing(constant)}, so the length scale is null, "
            "and predictions at other values are guesses."
        )
    wanted = _FEW_SCENARIOS_PER_FACTOR * int(training.varies.sum())
    if len(training) < wanted:
        yield (
            f"With only {len(training)} scenarios the length scales, and so the intervals, are "
            f"rough. Aim for {wanted} at the very least."
        )
    if model.system.jitter > SMALLEST_JITTER:
        yield (
            f"The correlation matrix was nearly singular, so a jitter of "
            f"{model.system.jitter:.0e} was added to its diagonal."
        )


def _noise_warnings(study: Study, data: ResponseData) -> Iterator[str]:
    if study.replication is None:
        return
    if data.counts.max() == 1:
        yield (
            "No scenario has two results, so the noise is unknown and the model passes through "
            "it. Replicate some scenarios."
        )
    elif study.replication.shares_seeds:
        yield (
            "The intervals take the scenarios' noise as independent. Common seeds can shift all "
            "means together, by about `noise_std`, which the intervals do not show in full."
        )
