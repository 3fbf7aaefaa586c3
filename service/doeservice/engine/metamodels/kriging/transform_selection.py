"""Kriging on a transformed scale, and the choice of that scale from the data.

The transform g is the link function of a generalized linear model: the process models g(μ), where
μ is the *mean* output. Exact outputs are simply transformed. Transforming noisy ones would bias the
mean, so g is replaced by its tangent at the fitted mean, and the fit is repeated until that settles
(penalized quasi-likelihood; Breslow and Clayton 1993). Noisy outputs may therefore lie outside the
transform's domain, as zeros do for the logarithm.

Start with `fit_untransformed`, and pass its result to `choose_transform` or `refit_transformed`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.model_selection import (
    FixedHyperparameters,
    WarmStart,
    fit_by_likelihood,
    selection_set,
)
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.metamodels.transforms import IDENTITY, ResponseTransform

# Fewer scenarios than this, plus one for each factor, cannot show which scale is best.
_MIN_SCENARIOS = 8
# A transform must lower the deviance by this much, and by twice that if its origin is estimated.
_PENALTY = 8.0
# Gains in deviance per scenario. The first lowers the errors by 40%. The second lowers them by 70%,
# and is worth the time of choosing the kernel again.
_LARGE_GAIN, _DECISIVE_GAIN = 1.0, 2.4
# Below this leave-one-out error, in standard deviations, only a large gain is worth a transform.
_SMALL_ERROR = 0.03
# Noise dominates the leave-one-out errors of noisy data, so a better scale may not lower them.
_MAX_NOISY_ERROR_RATIO = 1.05

_POWERS = (0.5, 0.0, -0.5, -1.0)
# The distances of an estimated origin from the outputs, as shares of their range.
_SHIFTS = (0.0003, 0.003, 0.01, 0.03, 0.1, 0.3)
# With noise each candidate takes several fits, so there are fewer.
_NOISY_POWERS, _NOISY_SHIFT = (0.5, 0.0), 0.03
# With more of the estimates at a bound, the mean may approach it faster than a logarithm allows.
_MAX_SHARE_AT_BOUND = 0.2

_MAX_LINEARIZATIONS = 6
# The iteration has settled when no mean moves by more than this share of its noise.
_TOLERANCE = 0.2
# A tangent is taken at least this share of the noise away from the end of the domain.
_MIN_MARGIN = 0.02


@dataclass(frozen=True)
class TransformedFit:
    """A Kriging model of the transformed response."""

    transform: ResponseTransform
    model: KrigingModel
    start: WarmStart
    observed: Floats  # (n,) the estimates on the original scale
    tangent_points: Floats  # (n,) the outputs at which the transform was linearized

    def to_outputs(self, values: Floats) -> Floats:
        """The model's values, of any shape, on the response's original scale."""
        return self.transform.backward(self.model.training.to_outputs(values))

    @cached_property
    def is_noisy(self) -> bool:
        return bool(self.model.noise.any())

    @cached_property
    def exact_outputs(self) -> Floats:
        """The estimates that have no noise."""
        return np.asarray(self.observed[self.model.noise == 0])

    @property
    def noise_std(self) -> Floats:
        """The standard deviation (n,) of each estimate's noise, on the original scale."""
        deviations = self.model.training.to_output_differences(np.sqrt(self.model.noise))
        return deviations / self.transform.slope(self.tangent_points)

    @property
    def deviance(self) -> float:
        """-2 log restricted likelihood with the Jacobian, which makes scales comparable."""
        training, system = self.model.training, self.model.system
        variance = self.model.process_variance
        log_slopes = np.log(self.transform.slope(self.tangent_points)) - np.log(training.scale)
        log_variance = np.log(variance) - 2 * log_slopes.mean()
        misfit = system.log_determinant + system.sum_of_squares / variance
        return float((len(training) - len(training.trend)) * log_variance + misfit)

    @cached_property
    def error(self) -> float:
        """The leave-one-out error on the original scale, in standard deviations of the data."""
        predicted = self.model.training.values - self.model.system.leave_one_out.errors
        return _relative_error(self.to_outputs(predicted), self.observed)


def fit_untransformed(
    training: TrainingSet,
    observed: Floats,
    fixed: FixedHyperparameters,
    start: WarmStart | None = None,
) -> TransformedFit:
    """`fit_by_likelihood`. The estimates `observed` (n,) keep the digits of the smallest values."""
    model, start = fit_by_likelihood(training, fixed, start)
    return TransformedFit(IDENTITY, model, start, observed, observed)


@np.errstate(all="ignore")
def choose_transform(
    plain: TransformedFit,
    fixed: FixedHyperparameters,
    bounds: tuple[float, float] = (-np.inf, np.inf),
) -> TransformedFit:
    """The fit on the best scale, with a clear preference for the original one.

    A transform must have a higher penalized likelihood, and also cross-validate better on the
    original scale.

    Parameters
    ----------
    plain
        The fit on the original scale, with a constant trend.
    fixed
        What the user has fixed.
    bounds
        The values that the response may be bounded by, from `plausible_bounds`.
    """
    training = plain.model.training
    if len(training) < _MIN_SCENARIOS + training.varies.sum():
        return plain
    penalty = _PENALTY + _LARGE_GAIN * len(training) * (plain.error < _SMALL_ERROR)
    if not (penalties := _candidates(plain, bounds, penalty)):
        return plain
    # Exact data need few refits, and so are used whole.
    baseline = _on_selection_set(plain, fixed) if plain.is_noisy else plain
    if (best := _best_fit(baseline, fixed, penalties)) is baseline:
        return plain
    is_decisive = baseline.deviance - best.deviance > _DECISIVE_GAIN * len(best.observed)
    if baseline is not plain:
        best = refit_transformed(plain, fixed, best.transform)
    if not is_decisive:
        return best
    # The first kernel was shaped to mimic a transform, and may have hidden a better power.
    best = with_new_kernel(best, fixed)
    penalties = _candidates(best, bounds, penalty)
    stronger = replace(best.transform, power=best.transform.power - 0.5)
    if best.is_noisy or stronger not in penalties:
        return best
    return _best_of(best, [refit_transformed(best, fixed, stronger)], penalties)


@np.errstate(all="ignore")
def refit_transformed(
    plain: TransformedFit,
    fixed: FixedHyperparameters,
    transform: ResponseTransform,
    start: WarmStart | None = None,
) -> TransformedFit:
    """Refine the kernel of `start`, or else that of `plain`, on a scale that `is_applicable`."""
    training, observed, start = plain.model.training, plain.observed, start or plain.start
    # A nugget that appeared only now would have transformed noisy outputs as if they were exact.
    fixed = fixed._replace(nugget="always" if plain.model.nugget else "never")
    points = _tangent_points(plain, transform, plain.noise_std / 2)
    for _ in range(_MAX_LINEARIZATIONS):
        linearized = _linearized(training, transform, observed, points, bool(plain.model.nugget))
        model, start = fit_by_likelihood(linearized, fixed, start)
        fit = TransformedFit(transform, model, start, observed, points)
        points = _tangent_points(fit, transform, _MIN_MARGIN * fit.noise_std)
        if np.all(np.abs(points - fit.tangent_points) <= _TOLERANCE * fit.noise_std):
            break
    return fit


def with_new_kernel(fit: TransformedFit, fixed: FixedHyperparameters) -> TransformedFit:
    """The fit with its kernel's structure chosen again, on its own scale."""
    training, transform, observed = fit.model.training, fit.transform, fit.observed
    if fit.model.nugget and fixed.nugget == "if_evident" and transform.contains(observed):
        # What looked like noise on the original scale may be smooth on this one.
        exact = _linearized(training, transform, observed, observed, has_nugget=False)
        model, start = fit_by_likelihood(exact, fixed)
        if not model.nugget:
            return TransformedFit(transform, model, start, observed, observed)
    fixed = fixed._replace(nugget="always" if fit.model.nugget else "never")
    model, start = fit_by_likelihood(training, fixed)
    return replace(fit, model=model, start=start)


@np.errstate(all="ignore")
def most_likely(
    plain: TransformedFit, fixed: FixedHyperparameters, transforms: Sequence[ResponseTransform]
) -> ResponseTransform:
    """The one of these transforms that has the highest likelihood."""
    if len(transforms) == 1:
        return transforms[0]
    baseline = _on_selection_set(plain, fixed)
    return min(transforms, key=lambda each: refit_transformed(baseline, fixed, each).deviance)


def is_applicable(transform: ResponseTransform, fit: TransformedFit) -> bool:
    """Whether the transform is defined for those of the fit's outputs that are exact."""
    exact = fit.exact_outputs
    return bool(np.isfinite(transform.divisor) and (not len(exact) or transform.contains(exact)))


def _linearized(
    training: TrainingSet,
    transform: ResponseTransform,
    observed: Floats,
    points: Floats,
    has_nugget: bool,
) -> TrainingSet:
    """The estimates (n,) and their noise, mapped by the transform's tangents at `points` (n,)."""
    centres, slopes = transform.forward(points), transform.slope(points) * training.scale
    # The square root's slope is infinite at an exact 0.
    slopes[np.isinf(slopes)] = 0
    values = centres + slopes * ((observed - points) / training.scale)
    std_errors = slopes * np.sqrt(training.noise)
    center = float(centres.max() + centres.min()) / 2
    scale = max(float(np.ptp(centres)) / 2, float(np.median(std_errors))) or 1.0
    shape = training.nuggets(1.0) * np.square(slopes)
    return replace(
        training,
        values=(values - center) / scale,
        noise=np.square(std_errors / scale),
        center=center,
        scale=scale,
        nugget_shape=shape / np.median(shape) if has_nugget else None,
    )


def _tangent_points(fit: TransformedFit, transform: ResponseTransform, margins: Floats) -> Floats:
    """The fitted means (n,), kept within the domain; the outputs themselves where exact."""
    fitted = transform.moved_inside(fit.to_outputs(fit.model.fitted_values()), margins)
    return np.where(margins > 0, fitted, fit.observed)


def _candidates(
    fit: TransformedFit, bounds: tuple[float, float], penalty: float
) -> dict[ResponseTransform, float]:
    """The transforms to compare, each with the penalty on its deviance."""
    penalties = dict.fromkeys(_shifted_logarithms(fit.observed, fit.is_noisy), penalty + _PENALTY)
    penalties |= dict.fromkeys(_transforms_at_bounds(fit.observed, bounds, fit.is_noisy), penalty)
    return {each: cost for each, cost in penalties.items() if is_applicable(each, fit)}


def _transforms_at_bounds(
    observed: Floats, bounds: tuple[float, float], is_noisy: bool
) -> Iterator[ResponseTransform]:
    """Powers of the distance from a bound, and the logit between two."""
    lowest, highest = float(observed.min()), float(observed.max())
    low, high = bounds
    # Outputs of one sign are probably bounded by 0.
    low = 0.0 if np.isinf(low) and lowest >= 0 else low
    high = 0.0 if np.isinf(high) and highest <= 0 else high
    for bound, edge in (low, lowest), (high, highest):
        # Far from its origin, a power is almost a straight line.
        is_near = abs(edge - bound) < highest - lowest
        if is_near and np.mean(observed == bound) <= _MAX_SHARE_AT_BOUND:
            for power in _NOISY_POWERS if is_noisy else _POWERS:
                # A root reaches its bound, and its intervals have no width where it does.
                if power <= 0 or edge != bound:
                    yield ResponseTransform.box_cox(power, bound, observed)
    if np.isfinite(high - low):
        yield ResponseTransform("logit", origin=low, divisor=high - low)


def _shifted_logarithms(observed: Floats, is_noisy: bool) -> Iterator[ResponseTransform]:
    """Logarithms of the distance from an origin just beyond the outputs, on either side."""
    lowest, highest = float(observed.min()), float(observed.max())
    span = highest - lowest
    for edge, outwards in (lowest, -1), (highest, 1):
        if is_noisy:
            is_skewed = abs(np.median(observed) - edge) < span / 4
            is_near_zero = abs(edge) < span and outwards * edge <= 0
            shifts: Sequence[float] = [_NOISY_SHIFT] if is_skewed and not is_near_zero else []
        else:
            # Equal outputs at the edge make the likelihood grow without limit as the shift shrinks.
            shifts = _SHIFTS if np.count_nonzero(observed == edge) == 1 else []
        for shift in shifts:
            yield ResponseTransform.box_cox(0.0, edge + outwards * shift * span, observed)


def _on_selection_set(plain: TransformedFit, fixed: FixedHyperparameters) -> TransformedFit:
    """The fit on the scenarios on which models are compared, which are fewer if there are many."""
    training = plain.model.training
    if (subset := selection_set(training)) is training:
        return plain
    rows = {point.tobytes(): row for row, point in enumerate(training.inputs)}
    observed = plain.observed[[rows[point.tobytes()] for point in subset.inputs]]
    start = plain.start._replace(searched_size=len(subset))
    return fit_untransformed(subset, observed, fixed, start)


def _best_fit(
    plain: TransformedFit, fixed: FixedHyperparameters, penalties: dict[ResponseTransform, float]
) -> TransformedFit:
    transforms = list(penalties) if plain.is_noisy else _most_promising(plain, penalties)
    return _best_of(
        plain, [refit_transformed(plain, fixed, each) for each in transforms], penalties
    )


def _best_of(
    current: TransformedFit, others: list[TransformedFit], penalties: dict[ResponseTransform, float]
) -> TransformedFit:
    """The fit with the best penalized likelihood, of those that cross-validate well enough."""
    if not others:
        return current
    max_error = current.error * (_MAX_NOISY_ERROR_RATIO if current.is_noisy else 1.0)
    fits = [
        current,
        *(fit for fit in others if fit.error < max_error and np.isfinite(fit.deviance)),
    ]
    return min(fits, key=lambda fit: fit.deviance + penalties.get(fit.transform, 0.0))


def _most_promising(
    current: TransformedFit, penalties: dict[ResponseTransform, float]
) -> list[ResponseTransform]:
    """The few transforms that are worth a fit of their own.

    Without noise, all can be judged with the current correlations at almost no cost. Those may
    mimic a transform, so the one that best removes a strong skew from the outputs is added.
    """
    transforms, observed = [current.transform, *penalties], current.observed
    columns = np.column_stack([each.forward(observed) for each in transforms])
    spans = np.ptp(columns, axis=0)
    columns = (columns - columns[0]) / spans
    log_slopes = np.log([each.slope(observed) for each in transforms]).mean(axis=1) - np.log(spans)
    costs = np.array([penalties.get(each, 0.0) for each in transforms])

    def gaining(squares: Floats, min_gain: float) -> list[ResponseTransform]:
        deviances = (len(observed) - 1) * (np.log(squares) - 2 * log_slopes) + costs
        indices = np.flatnonzero(np.isfinite(deviances) & (deviances < deviances[0] - min_gain))
        return [transforms[index] for index in sorted(indices, key=deviances.item)]

    correlated = gaining(np.square(current.model.system.contrasts(columns)).sum(axis=0), 0.0)
    independent = gaining(columns.var(axis=0), _LARGE_GAIN * len(observed))
    return list(dict.fromkeys([*correlated[:2], *independent[:1]]))


def _relative_error(predicted: Floats, observed: Floats) -> float:
    size = np.abs(observed).max()
    return float(
        np.sqrt(np.mean(np.square((predicted - observed) / size)) / np.var(observed / size))
    )
