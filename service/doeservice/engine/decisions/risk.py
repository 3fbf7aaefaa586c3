"""Risk analysis: the distribution of the response that the factors' distributions cause."""

from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import (
    WHOLE,
    Floats,
    Name,
    Options,
    Probability,
    Report,
    finite_or_none,
)
from doeservice.engine.decisions.base import (
    ROUNDING,
    Answer,
    FittedMetamodel,
    in_working_unit,
    reported,
)
from doeservice.engine.decisions.domain import Domain, held_values, unfixed
from doeservice.engine.study.factors import Value

_DRAWS_FOR_THE_ERROR = 256
_MAX_VALUES = 5_000_000
# The metamodel's error is worth a warning above this share of the response's spread.
_NOTABLE_ERROR = 0.2

NOISE_LEFT_OUT = (
    "The spread is that of the response's expectation. Single runs of this random simulator "
    "scatter more, and their noise is not counted."
)


class RiskRequest(Options):
    """What to report of the response's distribution."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"thresholds": [5]}]})

    quantiles: list[Probability] = Field(
        default=[0.05, 0.5, 0.95],
        max_length=1_000,
        description="The probabilities whose quantiles are wanted.",
        examples=[[0.5, 0.99]],
    )
    thresholds: list[float] = Field(
        default=[],
        max_length=1_000,
        description="Limits whose chance of being exceeded is wanted.",
        examples=[[5]],
    )
    fixed: dict[Name, Value] = Field(
        default={},
        description="Factors to hold at these values, such as a decision that has been made.",
        examples=[{"servers": 2}],
    )
    samples: Annotated[int, Field(ge=100, le=2**18), WHOLE] = Field(
        default=16_384, description="Draws from the factors' distributions.", examples=[16_384]
    )
    confidence: Probability = Field(
        default=0.95, description="The level of the intervals.", examples=[0.95]
    )

    def predictions(self, factor_count: int) -> int:
        return self.samples + 10 * _DRAWS_FOR_THE_ERROR


class RiskQuantile(Report):
    """An end of the interval is null where the sample is too small to give it."""

    probability: float
    value: float | None
    ci_low: float | None
    ci_high: float | None


class Exceedance(Report):
    """The chance that the prediction is above a threshold."""

    threshold: float
    probability: float | None
    ci_low: float | None
    ci_high: float | None


class Risk(Answer):
    """The distribution of the prediction, given the constraints.

    Neither the metamodel's error nor the noise of single runs is counted. The intervals are for
    the sampling error alone.
    """

    mean: float | None
    mean_ci_low: float | None
    mean_ci_high: float | None
    std: float | None
    quantiles: list[RiskQuantile]
    exceedances: list[Exceedance]
    metamodel_std_error: float | None = Field(
        description="The root mean square of the predictions' standard errors, to set beside `std`."
    )
    samples: int
    confidence: float


def analyse_risk(metamodel: FittedMetamodel, request: RiskRequest) -> Risk:
    """Propagate the factors' distributions through the metamodel, by quasi-Monte Carlo.

    Parameters
    ----------
    metamodel : FittedMetamodel
        The metamodel of the response.
    request : RiskRequest
        The quantiles and thresholds to report, the fixed factors, and the sample size.

    Returns
    -------
    Risk
        The mean, spread, quantiles and exceedance probabilities of the prediction, with intervals
        for the sampling error.
    """
    study, tail = metamodel.study, (1 - request.confidence) / 2
    metamodel.check_work(request.samples, "Ask for fewer samples.", ("samples",))
    if request.samples * len(study.space) > _MAX_VALUES:
        raise InputError(
            f"With this many factors, ask for up to {_MAX_VALUES // len(study.space):,} samples.",
            ("samples",),
        )
    held = held_values(study.space, request.fixed)
    domain = Domain(study.space, study.constraints, held, unfixed(held))
    points = domain.complete(domain.draw(request.samples, generator(study.seed, "risk")))
    outputs = metamodel.predictor.means(points)
    warnings = metamodel.warnings_at(points, outputs) + [NOISE_LEFT_OUT] * bool(study.replication)
    outputs = np.full(len(outputs), np.nan) if np.isnan(outputs).any() else np.sort(outputs)

    unit, values = in_working_unit(outputs)
    mean, std = float(values.mean()), float(values.std(ddof=1))
    margin = float(-stats.norm.ppf(tail)) * std / len(values) ** 0.5
    errors = metamodel.predictor.predict(points[:_DRAWS_FOR_THE_ERROR], 0.95).std_error
    error_unit, errors = in_working_unit(errors)
    error = error_unit * float(np.sqrt(np.square(errors).mean()))
    if error > _NOTABLE_ERROR * unit * std + ROUNDING * unit:
        warnings.append(
            f"The metamodel's own error, about {error:.3g}, is not counted, and is large beside "
            "the spread. The tails may be longer than they seem."
        )
    return Risk(
        **metamodel.answer(warnings),
        mean=finite_or_none(unit * mean),
        mean_ci_low=finite_or_none(unit * (mean - margin)),
        mean_ci_high=finite_or_none(unit * (mean + margin)),
        std=finite_or_none(unit * std),
        quantiles=[_quantile(outputs, probability, tail) for probability in request.quantiles],
        exceedances=[_exceedance(outputs, threshold, tail) for threshold in request.thresholds],
        metamodel_std_error=finite_or_none(error),
        samples=request.samples,
        confidence=request.confidence,
    )


def _quantile(ordered: Floats, probability: float, tail: float) -> RiskQuantile:
    """An order statistic, between two others whose ranks come from the binomial distribution."""
    count = len(ordered)
    lower, upper = (stats.binom.ppf(end, count, probability) for end in (tail, 1 - tail))
    ranks = np.array([np.ceil(count * probability), lower, upper + 1]).clip(0, count + 1)
    value, low, high = reported(np.pad(ordered, 1, constant_values=np.nan)[ranks.astype(int)])
    return RiskQuantile(probability=probability, value=value, ci_low=low, ci_high=high)


def _exceedance(ordered: Floats, threshold: float, tail: float) -> Exceedance:
    """With the Clopper-Pearson interval, which has a width even if no draw exceeds."""
    if np.isnan(ordered[0]):
        return Exceedance(threshold=threshold, probability=None, ci_low=None, ci_high=None)
    below = int(np.searchsorted(ordered, threshold, side="right"))
    above = len(ordered) - below
    return Exceedance(
        threshold=threshold,
        probability=above / len(ordered),
        ci_low=float(stats.beta.ppf(tail, above, below + 1)) if above else 0.0,
        ci_high=float(stats.beta.isf(tail, above + 1, below)) if below else 1.0,
    )
