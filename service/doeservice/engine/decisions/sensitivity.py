"""Sobol indices: the share of the response's variance that each factor accounts for."""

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
    MAX_WORK,
    ROUNDING,
    Answer,
    FittedMetamodel,
    in_working_unit,
    reported,
)
from doeservice.engine.decisions.domain import even_sample
from doeservice.engine.sampling.marginals import Marginals

# Sobol points are not independent, so the sampling error is read from independent scrambles.
_SCRAMBLES = 16
_MIN_SAMPLES = 256
_USUAL_SAMPLES = 16_384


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


class SobolIndex(Report):
    """The intervals are for the sampling error; the metamodel's own error is not in them."""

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

    The estimators are those of Saltelli et al. (2010) and Jansen (1999). The intervals come from
    independent scrambles of the Sobol sequence.

    Parameters
    ----------
    metamodel : FittedMetamodel
        The metamodel of the response.
    request : SensitivityRequest
        The sample size and the confidence level.

    Returns
    -------
    Sensitivity
        Both indices for each factor, with intervals for the sampling error.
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


def _evaluate(metamodel: FittedMetamodel, size: int, scramble: int) -> tuple[Floats, Floats]:
    """A sample A (size, k); and predictions (2 + k, size) at A, B, and A with a column of B."""
    space, means = metamodel.study.space, metamodel.predictor.means
    unit = even_sample(
        size, 2 * len(space), generator(metamodel.study.seed, "sobol indices", scramble)
    )
    first, second = Marginals(space).points(np.stack(np.split(unit, 2, axis=1)))
    mixed = (np.where(swap, second, first) for swap in np.eye(len(space), dtype=bool))
    return first, np.array([means(first), means(second), *map(means, mixed)])


def _indices(values: Floats) -> Floats:
    """First-order and total indices (2, k) by Saltelli's and Jansen's estimators."""
    if np.ptp(values[:2]) <= ROUNDING:
        return np.zeros((2, len(values) - 2))
    # SciPy fails on one factor with one output, so a factor without effect is added.
    mixed = np.vstack([values[2:], values[:1]])[:, None]
    first, second = values[:2, None].copy()
    found = stats.sobol_indices(func={"f_A": first, "f_B": second, "f_AB": mixed}, n=first.size)
    return np.array([found.first_order[:-1], found.total_order[:-1]])
