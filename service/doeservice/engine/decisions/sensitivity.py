"""Sobol indices: the share of the response's variance that each factor accounts for."""

from collections.abc import Iterable, Iterator
from math import ceil, log2
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field
from scipy import stats

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import (
    WHOLE,
    Floats,
    Options,
    Probability,
    Report,
    finite_or_none,
)
from doeservice.engine.decisions.base import (
    ERROR_LEFT_OUT,
    MAX_WORK,
    ROUNDING,
    Answer,
    FittedMetamodel,
    in_working_unit,
    reported,
)
from doeservice.engine.decisions.domain import even_sample
from doeservice.engine.decisions.uncertainty import upper_quantile
from doeservice.engine.sampling.marginals import Marginals

# Sobol points are not independent, so the sampling error is read from independent scrambles.
_SCRAMBLES = 16
_MIN_SAMPLES = 256
_USUAL_SAMPLES = 16_384
_DRAWN_SAMPLES = 512


class SensitivityRequest(Options):
    """How precisely to compute Sobol indices."""

    model_config = ConfigDict(json_schema_extra={"examples": [{}]})

    samples: Annotated[int, Field(ge=_MIN_SAMPLES, le=2**18), WHOLE] | None = Field(
        default=None,
        description=(
            "Rounded up to a power of two; each takes a prediction for every factor, and two more. "
            f"Left out, {_USUAL_SAMPLES:,}, or fewer for a very large metamodel."
        ),
        examples=[4096],
    )
    confidence: Probability = Field(
        default=0.95, description="The level of the intervals.", examples=[0.95]
    )

    def predictions(self, factor_count: int) -> int:
        return (self.samples or _USUAL_SAMPLES) * (factor_count + 2)

    def drawn_points(self, factor_count: int) -> int:
        return _DRAWN_SAMPLES * (factor_count + 2)


class SobolIndex(Report):
    """The intervals are for the sampling error and the metamodel's own error."""

    factor: str
    first_order: float | None = Field(description="The share of the variance due to it alone.")
    first_order_ci_low: float | None
    first_order_ci_high: float | None
    total: float | None = Field(description="The same with all its interactions.")
    total_ci_low: float | None
    total_ci_high: float | None


class Sensitivity(Answer):
    """The Sobol indices of the prediction, with independently distributed factors."""

    indices: list[SobolIndex] = Field(description="In the order of the factors.")
    mean: float | None
    std: float | None = Field(description="The root of the variance that the indices divide.")
    samples: int
    confidence: float


def measure_sensitivity(metamodel: FittedMetamodel, request: SensitivityRequest) -> Sensitivity:
    """Estimate the first-order and total Sobol indices of the prediction.

    The estimators are those of Saltelli et al. (2010) and Jansen (1999). The sampling error comes
    from independent scrambles of the Sobol sequence, and the metamodel's from posterior draws.

    Parameters
    ----------
    metamodel : FittedMetamodel
        The metamodel of the response.
    request : SensitivityRequest
        The sample size and the confidence level.

    Returns
    -------
    Sensitivity
        Both indices for each factor, with intervals.
    """
    space = metamodel.study.space
    samples = _sample_size(metamodel, request)
    results = []
    for scramble in range(_SCRAMBLES):
        points, values = _evaluate(metamodel, samples // _SCRAMBLES, scramble)
        results.append(values)
    unit, values = in_working_unit(np.hstack(results))
    # One scramble's points are enough to tell what share lies outside a region.
    warnings = metamodel.warnings_at(points, values) + ignored_constraints(metamodel, points)

    # First-order and total; estimate, low and high; factor.
    indices = np.full((2, 3, len(space)), np.nan)
    if np.ptp(values[:2]) <= ROUNDING:
        warnings.append("The prediction is constant, so there is no variance to divide.")
    elif not np.isnan(values).any():
        parts = np.array([_indices(part) for part in np.split(values, _SCRAMBLES, axis=1)])
        quantile = -stats.t.ppf((1 - request.confidence) / 2, _SCRAMBLES - 1)
        margins, centres = quantile * stats.sem(parts), _indices(values)
        if (errors := _metamodel_margins(metamodel, request.confidence, unit)) is None:
            warnings.append(ERROR_LEFT_OUT)
        else:
            margins = np.hypot(margins, errors)
        indices = np.stack([centres, centres - margins, centres + margins], axis=1).clip(0, 1)
    names = list(SobolIndex.model_fields)
    return Sensitivity(
        **metamodel.answer(warnings),
        indices=[
            SobolIndex.model_validate(dict(zip(names, [factor, *reported(row)], strict=True)))
            for factor, row in zip(space.names, indices.reshape(6, -1).T, strict=True)
        ],
        mean=finite_or_none(unit * float(values[:2].mean())),
        std=finite_or_none(unit * float(values[:2].std())),
        samples=samples,
        confidence=request.confidence,
    )


def ignored_constraints(metamodel: FittedMetamodel, points: Floats) -> list[str]:
    """The warning for an analysis that drew points (m, k) with the factors independent."""
    if not (share := 1 - metamodel.study.region.contains(points).mean()):
        return []
    return [
        "This analysis needs independent factors, so it ignores the experiment's constraints, "
        f"which {share:.1%} of its points break. /risk respects them."
    ]


def _sample_size(metamodel: FittedMetamodel, request: SensitivityRequest) -> int:
    each = len(metamodel.study.space) + 2
    samples: int = 2 ** ceil(log2(request.samples or _USUAL_SAMPLES))
    if not request.samples:
        while samples > _MIN_SAMPLES and samples * each * metamodel.cost > MAX_WORK:
            samples //= 2
    metamodel.check_work(samples * each, "Ask for fewer samples.", ("samples",))
    return samples


def _sample_pair(metamodel: FittedMetamodel, size: int, scramble: int) -> Floats:
    """Two independent samples A and B of the factors, shape (2, size, k)."""
    space, rng = metamodel.study.space, generator(metamodel.study.seed, "sobol indices", scramble)
    unit = even_sample(size, 2 * len(space), rng)
    return Marginals(space).points(np.stack(np.split(unit, 2, axis=1)))


def _mixed(first: Floats, second: Floats) -> Iterator[Floats]:
    """For each factor, sample A (size, k) with that factor's column from sample B."""
    return (np.where(swap, second, first) for swap in np.eye(first.shape[1], dtype=bool))


def _evaluate(metamodel: FittedMetamodel, size: int, scramble: int) -> tuple[Floats, Floats]:
    """A sample A (size, k); and predictions (2 + k, size) at A, B, and A with a column of B."""
    means, (first, second) = metamodel.predictor.means, _sample_pair(metamodel, size, scramble)
    return first, np.array([means(first), means(second), *map(means, _mixed(first, second))])


def _metamodel_margins(metamodel: FittedMetamodel, confidence: float, unit: float) -> Floats | None:
    """How much the metamodel's error may change the indices (2, k); None if that is unknown.

    The margins are symmetric. Every draw gives an idle factor some effect, so the draws' own
    quantiles would never reach an index of 0.
    """
    size = metamodel.affordable_draws(_DRAWN_SAMPLES, len(metamodel.study.space) + 2)
    first, second = _sample_pair(metamodel, size, _SCRAMBLES)
    if (draws := metamodel.draws(first)) is None:
        return None

    def values(points: Floats) -> Floats:
        return np.vstack([metamodel.predictor.means(points), draws(points)]) / unit

    with np.errstate(all="ignore"):
        indices = _estimate(values(first), values(second), map(values, _mixed(first, second)))
    return upper_quantile(np.abs(indices[1:] - indices[0]), 1 - confidence)


def _indices(values: Floats) -> Floats:
    """First-order and total indices (2, k), from the predictions of `_evaluate`."""
    return _estimate(values[0], values[1], values[2:])


def _estimate(at_first: Floats, at_second: Floats, at_mixed: Iterable[Floats]) -> Floats:
    """Saltelli's first-order and Jansen's total indices (..., 2, k), from values (..., size)."""
    both = np.concatenate([at_first, at_second], axis=-1)
    variances = np.where(np.ptp(both, axis=-1) <= ROUNDING, np.inf, both.var(axis=-1))
    centred = at_second - both.mean(axis=-1, keepdims=True)
    parts = []
    for values in at_mixed:
        changes = values - at_first
        first_order, total = (centred * changes).mean(axis=-1), np.square(changes).mean(axis=-1) / 2
        parts.append(np.stack([first_order / variances, total / variances], axis=-1))
    return np.stack(parts, axis=-1)
