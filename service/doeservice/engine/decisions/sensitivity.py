"""Sobol indices: the share of the response's variance that each factor or group accounts for."""

import json
from collections.abc import Iterable, Iterator
from math import ceil, log2
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field
from scipy import stats

from doeservice.engine.core.errors import InputError, listing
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
    ERROR_LEFT_OUT,
    MAX_WORK,
    ROUNDING,
    Answer,
    FittedMetamodel,
    in_working_unit,
    reported,
)
from doeservice.engine.decisions.domain import columns_named, even_sample
from doeservice.engine.decisions.uncertainty import upper_quantile
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.correlations import linked_sets

# Sobol points are not independent, so the sampling error is read from independent scrambles.
_SCRAMBLES = 16
_MIN_SAMPLES = 256
_USUAL_SAMPLES = 16_384
_DRAWN_SAMPLES = 512


class SensitivityRequest(Options):
    """Which Sobol indices to compute, and how precisely."""

    model_config = ConfigDict(json_schema_extra={"examples": [{}]})

    groups: dict[Name, Annotated[list[Name], Field(min_length=1)]] = Field(
        default={},
        description=(
            "Factors that get one pair of indices together, by a name for the group. Any other "
            "factor gets its own. Factors that depend on each other must be in the same group."
        ),
        examples=[{"load": ["traffic", "servers"]}],
    )
    group_correlated: bool = Field(
        default=False,
        description="Make a group of each set of correlated factors that `groups` leaves out.",
        examples=[True],
    )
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

    factor: str = Field(description="The name of the factor, or of the group.")
    factors: list[str] = Field(default=[], description="Those in the group, or the one factor.")
    first_order: float | None = Field(description="The share of the variance due to it alone.")
    first_order_ci_low: float | None
    first_order_ci_high: float | None
    total: float | None = Field(description="The same with all its interactions.")
    total_ci_low: float | None
    total_ci_high: float | None


class Sensitivity(Answer):
    """The Sobol indices of the prediction, for factors or groups that are independent."""

    indices: list[SobolIndex] = Field(
        description="In the order of the factors; a group is where its first factor would be."
    )
    mean: float | None
    std: float | None = Field(description="The root of the variance that the indices divide.")
    samples: int
    confidence: float


class _PickFreeze:
    """Two independent samples A and B, and for each group A with that group's values from B."""

    def __init__(self, study: Study, groups: dict[str, list[str]]) -> None:
        self._seed = study.seed
        # Inequalities are left out, since they could tie one group to another.
        equalities = [each for each in study.constraints if each.target is not None]
        self._sampler = Sampler(
            Study.model_construct(
                factors=study.factors, constraints=equalities, correlations=study.correlations
            )
        )
        # Which factors are in each group, shape (g, k).
        self.members = [[name in group for name in study.space.names] for group in groups.values()]

    def pair(self, size: int, scramble: int) -> tuple[Floats, Floats]:
        """A and B, each (size, k)."""
        sampler, rng = self._sampler, generator(self._seed, "sobol indices", scramble)
        halves = np.split(even_sample(size, 2 * len(sampler.space), rng), 2, axis=1)
        first, second = (sampler.redraw(sampler.points(unit), rng) for unit in halves)
        return first, second

    def mixed(self, first: Floats, second: Floats) -> Iterator[Floats]:
        return (np.where(is_member, second, first) for is_member in self.members)


def measure_sensitivity(metamodel: FittedMetamodel, request: SensitivityRequest) -> Sensitivity:
    """Estimate the first-order and total Sobol indices of the prediction.

    The estimators are those of Saltelli et al. (2010) and Jansen (1999). The sampling error comes
    from independent scrambles of the Sobol sequence, and the metamodel's from posterior draws.

    Parameters
    ----------
    metamodel : FittedMetamodel
        The metamodel of the response.
    request : SensitivityRequest
        The groups, the sample size and the confidence level.

    Returns
    -------
    Sensitivity
        Both indices for each factor or group, with intervals.
    """
    groups = _groups(metamodel.study, request)
    design = _PickFreeze(metamodel.study, groups)
    samples = _sample_size(metamodel, request, len(groups))
    results = []
    for scramble in range(_SCRAMBLES):
        points, values = _evaluate(metamodel, design, samples // _SCRAMBLES, scramble)
        results.append(values)
    unit, values = in_working_unit(np.hstack(results))
    # One scramble's points are enough to tell what share lies outside a region.
    warnings = metamodel.warnings_at(points, values) + ignored_constraints(metamodel, points)

    # First-order and total; estimate, low and high; group.
    indices = np.full((2, 3, len(groups)), np.nan)
    if np.ptp(values[:2]) <= ROUNDING:
        warnings.append("The prediction is constant, so there is no variance to divide.")
    elif not np.isnan(values).any():
        parts = np.array([_indices(part) for part in np.split(values, _SCRAMBLES, axis=1)])
        quantile = -stats.t.ppf((1 - request.confidence) / 2, _SCRAMBLES - 1)
        margins, centres = quantile * stats.sem(parts), _indices(values)
        if (errors := _metamodel_margins(metamodel, design, request.confidence, unit)) is None:
            warnings.append(ERROR_LEFT_OUT)
        else:
            margins = np.hypot(margins, errors)
        indices = np.stack([centres, centres - margins, centres + margins], axis=1).clip(0, 1)
    names = list(SobolIndex.model_fields)
    return Sensitivity(
        **metamodel.answer(warnings),
        indices=[
            SobolIndex.model_validate(dict(zip(names, [*group, *reported(row)], strict=True)))
            for group, row in zip(groups.items(), indices.reshape(6, -1).T, strict=True)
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


def _groups(study: Study, request: SensitivityRequest) -> dict[str, list[str]]:
    """Every factor in one group, with the groups in the order of their first factors."""
    space = study.space
    group_of: dict[str, str] = {}
    for group, names in request.groups.items():
        try:
            columns_named(space, names, group)
            if taken := [name for name in names if name in group_of]:
                raise InputError(f"Factor {taken[0]!r} is in two groups; keep it in one.", (group,))
            if group in space.columns and not any(
                group in each for each in request.groups.values()
            ):
                raise InputError(
                    f"A factor outside the groups is called {group!r}; rename the group.", (group,)
                )
        except InputError as error:
            raise error.within("groups") from None
        group_of |= dict.fromkeys(names, group)
    for names in linked_sets(space, study.correlated_pairs) if request.group_correlated else []:
        if group_of.keys().isdisjoint(names):
            group = " + ".join(names)
            while group in space.columns or group in group_of.values():
                group += " (group)"
            group_of |= dict.fromkeys(names, group)
    group_of = {name: group_of.get(name, name) for name in space.names}
    _check_independence(study, group_of)
    groups: dict[str, list[str]] = {}
    for name, group in group_of.items():
        groups.setdefault(group, []).append(name)
    return groups


def _check_independence(study: Study, group_of: dict[str, str]) -> None:
    """Refuse groups that part dependent factors, and say which groups would do."""
    tied = [
        [name for name, coefficient in each.coefficients.items() if coefficient]
        for each in study.constraints
        if each.target is not None
    ]
    dependent = linked_sets(study.space, tied + study.correlated_pairs)
    for names in dependent:
        if len({group_of[name] for name in names}) > 1:
            is_tied = study.space.equalities.involves[study.space.columns[names[0]]]
            groups = {f"group {number}": each for number, each in enumerate(dependent, start=1)}
            raise InputError(
                "Sobol indices need independent factors, but "
                f"{'an equality ties' if is_tied else 'correlations tie'} {listing(names)} "
                "together. Keep them in one group, by sending "
                f"{json.dumps({'groups': groups}, ensure_ascii=False)}. Or use /main-effects, "
                "which moves each of them while the others follow, or /risk.",
                ("groups",),
            )


def _sample_size(metamodel: FittedMetamodel, request: SensitivityRequest, group_count: int) -> int:
    each = group_count + 2
    samples: int = 2 ** ceil(log2(request.samples or _USUAL_SAMPLES))
    if not request.samples:
        while samples > _MIN_SAMPLES and samples * each * metamodel.cost > MAX_WORK:
            samples //= 2
    metamodel.check_work(samples * each, "Ask for fewer samples.", ("samples",))
    return samples


def _evaluate(
    metamodel: FittedMetamodel, design: _PickFreeze, size: int, scramble: int
) -> tuple[Floats, Floats]:
    """A sample A (size, k); and predictions (2 + g, size) at A, B, and A with a group of B."""
    means, (first, second) = metamodel.predictor.means, design.pair(size, scramble)
    return first, np.array([means(first), means(second), *map(means, design.mixed(first, second))])


def _metamodel_margins(
    metamodel: FittedMetamodel, design: _PickFreeze, confidence: float, unit: float
) -> Floats | None:
    """How much the metamodel's error may change the indices (2, g); None if that is unknown.

    The margins are symmetric. Every draw gives an idle factor some effect, so the draws' own
    quantiles would never reach an index of 0.
    """
    size = metamodel.affordable_draws(_DRAWN_SAMPLES, len(design.members) + 2)
    first, second = design.pair(size, _SCRAMBLES)
    if (draws := metamodel.draws(first)) is None:
        return None

    def values(points: Floats) -> Floats:
        return np.vstack([metamodel.predictor.means(points), draws(points)]) / unit

    with np.errstate(all="ignore"):
        indices = _estimate(values(first), values(second), map(values, design.mixed(first, second)))
    return upper_quantile(np.abs(indices[1:] - indices[0]), 1 - confidence)


def _indices(values: Floats) -> Floats:
    """First-order and total indices (2, g), from the predictions of `_evaluate`."""
    return _estimate(values[0], values[1], values[2:])


def _estimate(at_first: Floats, at_second: Floats, at_mixed: Iterable[Floats]) -> Floats:
    """Saltelli's first-order and Jansen's total indices (..., 2, g), from values (..., size)."""
    both = np.concatenate([at_first, at_second], axis=-1)
    variances = np.where(np.ptp(both, axis=-1) <= ROUNDING, np.inf, both.var(axis=-1))
    centred = at_second - both.mean(axis=-1, keepdims=True)
    parts = []
    for values in at_mixed:
        changes = values - at_first
        first_order, total = (centred * changes).mean(axis=-1), np.square(changes).mean(axis=-1) / 2
        parts.append(np.stack([first_order / variances, total / variances], axis=-1))
    return np.stack(parts, axis=-1)
