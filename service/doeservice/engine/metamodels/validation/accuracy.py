"""A metamodel's error over the region, estimated from its own variance and by cross-validation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, finite_or_none
from doeservice.engine.metamodels.validation.diagnostics import RegionError
from doeservice.engine.metamodels.validation.region import RegionSurvey
from doeservice.engine.metamodels.validation.residuals import ResidualAnalysis

# The margin on either side of an estimated mean square.
_STD_ERRORS = 2


class ErrorEstimate(NamedTuple):
    """Root mean squared errors, as shares of the response's standard deviation over the region."""

    value: float
    # The least that the scenarios prove whatever their noise, and the most that is likely.
    low: float
    high: float
    by_cross_validation: float
    by_model: float
    # The standard error of a scenario's estimate.
    noise: float

    def report(self) -> RegionError:
        return RegionError(
            estimate=finite_or_none(self.value),
            low=finite_or_none(self.low),
            high=finite_or_none(self.high),
            by_cross_validation=finite_or_none(self.by_cross_validation),
            by_model=finite_or_none(self.by_model),
        )


class _Errors(NamedTuple):
    """The n predicted scenarios, on the response's original scale and in a common unit."""

    observed: Floats
    left_out: Floats  # observed minus predicted from the others
    residuals: Floats  # observed minus fitted
    std_errors: Floats  # the model's, of `left_out`
    noise: Floats  # the standard errors of `observed`


def estimate_error(
    analysis: ResidualAnalysis,
    region: RegionSurvey | None,
    to_original: Callable[[Floats], Floats],
) -> ErrorEstimate | None:
    """Estimate the error of the predicted mean, on the response's original scale.

    Parameters
    ----------
    analysis
        The leave-one-out errors and the noise.
    region
        The model's predictions over the region. Without them, the scenarios stand for it.
    to_original
        Undoes a transform that was applied to the data of `analysis`.

    Returns
    -------
    ErrorEstimate or None
        None if the response is constant, or most scenarios cannot be predicted from the others.
    """
    rows = analysis.is_predicted
    if analysis.is_constant or rows.sum() < max(len(rows) / 2, 2):
        return None
    errors, unit = _on_original_scale(analysis, to_original)
    if region is None:
        return _combine(errors, np.full(rows.sum(), 1 / rows.sum()), None, None)
    weights, (means, std_errors, *_) = region.weights[rows], region.predictions
    return _combine(errors, weights / weights.sum(), means / unit, std_errors / unit)


def misfit_variance(
    residuals: Floats, left_out: Floats, noise: Floats, weights: Floats
) -> tuple[float, float]:
    """The variance of the true mean around a model, and the standard error that noise gives it.

    A residual times its leave-one-out error estimates the variance of the data around the model,
    without bias in a regression. What is not noise is misfit, which no standard error includes.
    The arrays have shape (n,), and the weights sum to 1.
    """
    variance = weights @ (residuals * left_out - noise**2)
    return max(float(variance), 0.0), float(np.sqrt(2 * weights**2 @ noise**4))


def _combine(
    errors: _Errors, weights: Floats, means: Floats | None, std_errors: Floats | None
) -> ErrorEstimate:
    """From the errors with their weights (n,), and the predictions (m,) over the region.

    The local variables are all mean squares.
    """
    noise = float(weights @ errors.noise**2)
    squares = errors.left_out**2 - errors.noise**2
    left_out = float(weights @ squares)
    expected = max(float(weights @ errors.std_errors**2) - noise, 0.0)
    if means is None or std_errors is None:
        by_model, variance, scaling = max(left_out, 0.0), float(errors.observed.var()), 1.0
    else:
        misfit, by_chance = misfit_variance(
            errors.residuals, errors.left_out, errors.noise, weights
        )
        by_model = float(np.mean(np.nan_to_num(std_errors) ** 2)) + max(misfit - by_chance, 0.0)
        variance = float(np.var(means)) + by_model
        # A scenario that is left out lies in a larger gap than a typical point of the region.
        scaling = by_model / expected if by_model < expected else 1.0

    by_cross_validation = scaling * max(left_out, 0.0)
    value = (by_model + by_cross_validation) / 2
    # This standard error is large if there is much noise, or if a few scenarios hold the errors.
    high = value + _STD_ERRORS * scaling * np.linalg.norm(weights * (squares - left_out))
    high *= 1.0 if means is None else _peakedness(means)
    from_noise = np.sqrt(weights**2 @ (2 * errors.noise**4 + 4 * errors.noise**2 * expected))
    low = min(scaling * (left_out - _STD_ERRORS * from_noise), value)
    shares = np.array([value, low, high, by_cross_validation, by_model, noise]) / variance
    return ErrorEstimate(*np.sqrt(np.maximum(shares, 0)).tolist())


def _peakedness(means: Floats) -> float:
    """The kurtosis of the predictions (m,) over that of a normal distribution, and at least 1.

    A response that does most of its varying in a corner has most of its error there too. Few
    scenarios lie in that corner, so both estimates tend to miss it.
    """
    squares = np.square(means - means.mean())
    return float(np.fmax(np.mean(np.square(squares / squares.mean())) / 3, 1.0))


def _on_original_scale(
    analysis: ResidualAnalysis, to_original: Callable[[Floats], Floats]
) -> tuple[_Errors, float]:
    rows = analysis.is_predicted
    observed = analysis.observed[rows]
    originals = to_original(analysis.unit * observed)
    unit = working_unit(originals)

    def difference(step: Floats) -> Floats:
        """What a step down from the observed values amounts to."""
        return originals / unit - to_original(analysis.unit * (observed - step[rows])) / unit

    def size(deviations: Floats) -> Floats:
        return np.abs(difference(deviations) - difference(-deviations)) / 2

    errors = _Errors(
        observed=originals / unit,
        left_out=difference(analysis.errors),
        residuals=difference(analysis.residuals),
        std_errors=np.nan_to_num(size(analysis.std_errors)),
        noise=np.nan_to_num(size(analysis.noise.std_errors)),
    )
    return errors, unit
