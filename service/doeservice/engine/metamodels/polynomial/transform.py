"""Fit a power or the logarithm of a response, and bring predictions back to its own scale."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import boxcox, inv_boxcox, roots_hermitenorm

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.formula import FormulaTransform
from doeservice.engine.metamodels.polynomial.covariance import Estimates
from doeservice.engine.metamodels.predictor import Predictions, Statistic
from doeservice.engine.study.responses import Response

TransformName: TypeAlias = Literal["none", "log", "sqrt", "box_cox"]

_NODES, _WEIGHTS = roots_hermitenorm(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Transform:
    """y, √y, or ((y / divisor)^power - 1) / power, which is the logarithm if the power is 0."""

    name: TransformName = "none"
    power: float = 0.0
    divisor: float = 1.0
    statistic: Statistic = "mean"
    # Of a run on the transformed scale, if the mean is wanted: it lies above the median.
    noise_std: float = 0.0
    noise_freedom: float = 1.0

    def forward(self, outputs: Floats) -> Floats:
        if self.name == "none":
            return outputs
        if self.name == "sqrt":
            return np.sqrt(outputs)
        return np.asarray(boxcox(outputs / self.divisor, self.power))

    def backward(self, values: Floats) -> Floats:
        """Values that no output has give the nearest end of the outputs' range, 0 or infinity."""
        if self.name == "none":
            return values
        if self.name == "sqrt":
            return np.maximum(values, 0.0) ** 2
        outputs = self.divisor * inv_boxcox(values, self.power)
        return np.where(self.power * values <= -1, 0.0 if self.power > 0 else np.inf, outputs)

    def slope(self, outputs: Floats) -> Floats:
        """The derivative of `forward`."""
        if self.name == "sqrt":
            return 0.5 / np.sqrt(outputs)
        return np.asarray((outputs / self.divisor) ** (self.power - 1) / self.divisor)

    def predictions(self, fitted: Estimates, confidence: float) -> Predictions:
        """On the response's own scale, for fitted values (m,) on the transformed one."""
        if self.noise_std:
            fitted = self._with_doubt_about_noise(fitted)
        centre, margins, step = fitted.values, fitted.margins(confidence), fitted.std_errors
        std_errors = step
        if self.name != "none":
            # The delta method, with the slope taken across a standard error to either side.
            std_errors = (self.expected(centre + step) - self.expected(centre - step)) / 2
        low, high = self.expected(centre - margins), self.expected(centre + margins)
        results = (self.expected(centre), std_errors, low, high)
        return Predictions(*(np.where(np.isfinite(result), result, np.nan) for result in results))

    def expected(self, values: Floats) -> Floats:
        """The mean or median output for fitted values (m,) on the transformed scale."""
        if not self.noise_std:
            return self.backward(values)
        return np.asarray(self.backward(values[:, None] + self.noise_std * _NODES) @ _WEIGHTS)

    def export(self) -> FormulaTransform | None:
        if self.name == "none":
            return None
        return FormulaTransform(
            name=self.name,
            power=self.power,
            divisor=self.divisor,
            shifts=(self.noise_std * _NODES).tolist() if self.noise_std else [0.0],
            weights=_WEIGHTS.tolist() if self.noise_std else [1.0],
        )

    def _with_doubt_about_noise(self, fitted: Estimates) -> Estimates:
        """An error in the noise's variance shifts the mean; for the logarithm, Cox's interval."""
        outputs = self.backward(fitted.values[:, None] + self.noise_std * _NODES)
        # By Stein's identity: the derivatives by the variance and by the centre, in that order.
        ratio = outputs @ (_WEIGHTS * (_NODES**2 - 1)) / (outputs @ (_WEIGHTS * _NODES))
        doubt = np.nan_to_num(ratio) * self.noise_std / np.sqrt(2 * self.noise_freedom)
        return fitted._replace(std_errors=np.hypot(fitted.std_errors, doubt))


def is_run_by_run(response: Response) -> bool:
    """Whether a scenario's observations are outputs, and not parts of one estimate."""
    return response.estimate == "mean" and not response.controls and response.weight is None


def check_domain(name: TransformName, data: ResponseData, response: Response) -> None:
    if name == "none":
        return
    run_by_run = is_run_by_run(response)
    lowest = np.array([runs.min() for runs in data.samples]) if run_by_run else data.estimates
    takes_zero = name == "sqrt"
    if len(outside := np.flatnonzero(lowest < 0 if takes_zero else lowest <= 0)):
        mend = "`sqrt`, which takes 0" if lowest.min() == 0 else "no transform"
        raise InputError(
            f"The `{name}` transform needs values {'of 0 or more' if takes_zero else 'above 0'}, "
            f"but {data.response!r} is {lowest[outside[0]]:.6g} in scenario "
            f"{data.scenarios[outside[0]]}. Use {mend}, or exclude that run if it is wrong.",
            ("response_transform",),
        )


def transformed(data: ResponseData, transform: Transform, response: Response) -> ResponseData:
    """Each output transformed; or else each estimate, with its scatter by the delta method."""
    if transform.name == "none":
        return data
    counts = data.counts
    values, starts = np.concatenate(data.samples), np.cumsum(counts) - counts
    if is_run_by_run(response):
        values = transform.forward(values)
    else:
        centres = np.repeat(data.estimates, counts)
        steps = np.where(values == centres, 0.0, transform.slope(centres) * (values - centres))
        values = transform.forward(centres) + steps
    firsts = values[starts]
    means = firsts + np.add.reduceat(values - np.repeat(firsts, counts), starts) / counts
    if not np.isfinite(means).all():
        raise InputError(
            f"The values of {data.response!r} span too much for this transform; use `log`.",
            ("response_transform",),
        )
    squares = np.add.reduceat((values - np.repeat(means, counts)) ** 2, starts)
    return replace(
        data,
        estimates=means,
        variances=np.where(counts > 1, squares / (counts * (counts - 1)), np.nan),
        samples=tuple(np.split(values, starts[1:])),
    )
