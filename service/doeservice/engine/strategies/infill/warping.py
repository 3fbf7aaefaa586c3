"""Output warping: a Kriging model of the objective with its poor results compressed.

A few very poor results would otherwise set the model's variance, and hide the differences among
the good ones. A metamodel's transform must predict well everywhere; a search needs only the order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.model_selection import WarmStart
from doeservice.engine.metamodels.kriging.surrogate import Surrogate
from doeservice.engine.strategies.optimization.results import ScaledResponse
from doeservice.engine.study.space import Space

# The candidates for a warping's scale, as quantiles of the losses above the lowest.
_QUANTILES = (0.5, 0.25, 0.1)
# A warping must lower the deviance by this much.
_PENALTY = 4.0
# The scale is at least so many standard errors, so that the noise of good results is not bent.
_MIN_STD_ERRORS = 2.0
# The scale is at least this share of the losses' range, and the inverse stops at its reciprocal.
_MIN_SHARE = 1e-15


class OutputWarping(NamedTuple):
    """lowest + scale × log(1 + (loss - lowest) / scale), which has slope 1 at the lowest loss."""

    lowest: float
    scale: float

    def forward(self, losses: Floats) -> Floats:
        # No warped value stands for a loss below lowest - scale.
        ratios = np.maximum((losses - self.lowest) / self.scale, _MIN_SHARE - 1)
        return np.asarray(self.lowest + self.scale * np.log1p(ratios))

    def backward(self, warped: Floats) -> Floats:
        exponents = np.minimum((warped - self.lowest) / self.scale, -np.log(_MIN_SHARE))
        return np.asarray(self.lowest + self.scale * np.expm1(exponents))

    def slopes(self, losses: Floats) -> Floats:
        return self.scale / (self.scale + np.maximum(losses - self.lowest, 0))


class ObjectiveModel(NamedTuple):
    """The Kriging model of the objective, which is on a warped scale if `warping` is given."""

    surrogate: Surrogate
    # Minus twice the log likelihood of the unwarped results, plus the penalty for a warping.
    deviance: float
    warping: OutputWarping | None = None
    quantile: float | None = None

    @property
    def warm_start(self) -> PlainData:
        return self.surrogate.warm_start | {"warping_quantile": self.quantile}

    def warped(self, losses: Floats) -> Floats:
        """Losses on the scale that the model predicts."""
        return self.warping.forward(losses) if self.warping else losses

    def unwarped(self, means: Floats, std_errors: Floats) -> tuple[Floats, Floats]:
        """Predictions (m,) and their standard errors (m,) as losses, the latter to first order."""
        if self.warping is None:
            return means, std_errors
        losses = self.warping.backward(means)
        return losses, std_errors / self.warping.slopes(losses)


def fit_objective(
    space: Space,
    loss: ScaledResponse,
    start: PlainData | None,
    is_random: bool,
    worst_of_interest: float = -np.inf,
) -> ObjectiveModel | None:
    """Fit the objective on the likeliest scale, which is chosen whenever the kernel is.

    The losses up to `worst_of_interest` are compressed at most twofold. The result is None if the
    data are too few or constant.
    """

    def fit(quantile: float | None, start: PlainData | None) -> ObjectiveModel | None:
        if quantile is None:
            plain = Surrogate.fit(space, loss.data, start, is_random)
            return ObjectiveModel(plain, plain.deviance) if plain else None
        if (warping := _warping_at(loss, quantile, worst_of_interest)) is None:
            return None
        if (model := Surrogate.fit(space, _warped(loss, warping), start, is_random)) is None:
            return None
        log_jacobian = (len(model.data) - 1) * float(np.log(warping.slopes(loss.values)).mean())
        return ObjectiveModel(
            model, model.deviance - 2 * log_jacobian + _PENALTY, warping, quantile
        )

    quantile = start.get("warping_quantile") if start else None
    current = fit(quantile, start)
    if current is None and quantile is not None:
        current = fit(None, start)
    if current is None:
        return None
    if start and WarmStart.from_plain(start).serves(len(current.surrogate.data)):
        return current
    others = (
        fit(other, current.warm_start) for other in (None, *_QUANTILES) if other != current.quantile
    )
    return min([current, *filter(None, others)], key=lambda each: each.deviance)


def _warping_at(
    loss: ScaledResponse, quantile: float, worst_of_interest: float
) -> OutputWarping | None:
    """The warping for a quantile, or None if it would be almost a straight line."""
    values = loss.values
    if not len(values) or not np.ptp(values):
        return None
    excesses = values - values.min()
    scale = float(np.quantile(excesses[excesses > 0], quantile, method="higher"))
    std_errors = np.sqrt(loss.data.variances[excesses <= scale]) / abs(loss.unit)
    if len(known := std_errors[np.isfinite(std_errors)]):
        scale = max(scale, _MIN_STD_ERRORS * float(np.median(known)))
    scale = max(scale, _MIN_SHARE * excesses.max(), worst_of_interest - values.min())
    return OutputWarping(float(values.min()), scale) if 2 * scale < excesses.max() else None


def _warped(loss: ScaledResponse, warping: OutputWarping) -> ResponseData:
    """The warped estimates. Their runs follow the tangent, since it is the mean that counts."""
    data = loss.data
    estimates, slopes = loss.unit * warping.forward(loss.values), warping.slopes(loss.values)
    samples = tuple(
        warped + slope * sample - slope * estimate if len(sample) > 1 else np.array([warped])
        for warped, slope, sample, estimate in zip(
            estimates, slopes, data.samples, data.estimates, strict=True
        )
    )
    return replace(data, estimates=estimates, variances=data.variances * slopes**2, samples=samples)
