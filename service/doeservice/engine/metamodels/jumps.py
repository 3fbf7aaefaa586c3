"""Jumps in a response, which no smooth metamodel can follow.

The test looks for two sets of scenarios such that a smooth surface plus a constant step between
them fits far better than the surface alone. The surface is a Gaussian process with fixed, long
length scales, so thousands of sets can be compared by matrix products.
"""

from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.fit_result import Fit
from doeservice.engine.metamodels.gaussian_process.kernels import AnisotropicMetric, to_inputs
from doeservice.engine.metamodels.gaussian_process.system import KrigingSystem
from doeservice.engine.study import Study

_MIN_SCENARIOS, _MAX_SCENARIOS, _MAX_FACTORS = 8, 200, 20
_MIN_SIDE, _MIN_LEVELS = 3, 6
# A fit that cross-validates better than this has no jump that matters.
_MAX_Q_SQUARED = 0.99
# The surfaces that are tried: the length scale over √k, and the noise's share of the variance.
_SURFACES = ((1.0, 1e-2), (0.6, 1e-4), (0.2, 1e-3))
_MAX_STEPS = 4
# The steps must cut the errors to this share, and be this many times higher than what is left.
_MAX_ERROR_RATIO, _MIN_HEIGHT = 0.6, 7.0
# Each step must lower the deviance by this much for each factor, and for its height and position.
_PENALTY = 5.0
# A jump of this many standard deviations rules out `adequate`: few scenarios lie close to its edge,
# so cross-validation understates the error there.
_LARGE_HEIGHT = 1.0


class Jump(NamedTuple):
    height: float
    lower_row: int  # the closest two scenarios on its two sides
    upper_row: int


def with_jump_named(study: Study, data: ResponseData, fit: Fit) -> Fit:
    """The fit, with a jump named as the cause of its errors if the data show one."""
    validation = fit.diagnostics.cross_validation
    if validation.original_rmse is None or (validation.q_squared or 0) > _MAX_Q_SQUARED:
        return fit
    if (jump := find_jump(study, data, validation.original_rmse)) is None:
        return fit
    unit = working_unit(data.estimates)
    is_large = jump.height / unit > _LARGE_HEIGHT * (data.estimates / unit).std()
    if fit.diagnostics.verdict == "adequate" and not is_large:
        return fit
    return fit.with_finding(
        f"{data.response!r} has a jump of about {jump.height:.3g}, for instance between scenarios "
        f"{data.scenarios[jump.lower_row]} and {data.scenarios[jump.upper_row]}, or a rise too "
        "steep for these scenarios to follow. A smooth model is wrong near it, and more scenarios "
        "help only slowly. Narrow the factors' ranges to one side, and fit each side separately. "
        "If one side holds a penalty value, list it in the response's `failure_values`.",
        "inadequate",
    )


def find_jump(study: Study, data: ResponseData, fit_error: float) -> Jump | None:
    """The clearest jump, if jumps explain most of a fit's cross-validation error."""
    if len(data) < _MIN_SCENARIOS + len(study.space) or len(study.space) > _MAX_FACTORS:
        return None
    rows = generator(0, "jump subset").permutation(len(data))[:_MAX_SCENARIOS]
    inputs, unit = to_inputs(study.space, data.points[rows]), working_unit(data.estimates)
    values = data.estimates[rows] / unit
    spreads = np.where(study.space.is_categorical, 1.0, np.maximum(np.ptp(inputs, axis=0), 1e-8))
    metric = AnisotropicMetric(spreads * np.sqrt(len(spreads)), study.space.is_categorical)
    squared_distances = metric.squared_distances(inputs, inputs)
    # Between the few levels of a factorial design, a step is just a large effect.
    if not any(len(np.unique(column)) >= _MIN_LEVELS for column in inputs.T):
        return None
    # Rare events leave many means equal, and the few others look like a step.
    is_random = study.replication is not None or data.counts.max() > 1
    if is_random and np.unique(values, return_counts=True)[1].max() > len(values) / 3:
        return None
    values = values - values.mean()
    splits = _splits(np.column_stack([values, inputs]))
    with np.errstate(all="ignore"):
        searches = [_StepSearch(squared_distances, values, *surface) for surface in _SURFACES]
        smooth_error = min(fit_error / unit, *(search.error for search in searches))
        for search in searches:
            search.add_steps(splits, _PENALTY * (len(spreads) + 2))
        best = min(searches, key=lambda search: search.deviance)
        if not best.steps or not best.error < _MAX_ERROR_RATIO * smooth_error:
            return None
    height, is_upper = best.steps[0]
    if abs(height) < _MIN_HEIGHT * best.error:
        return None
    if height < 0:
        height, is_upper = -height, ~is_upper
    across = np.where(~is_upper[:, None] & is_upper, squared_distances, np.inf)
    lower, upper = np.unravel_index(across.argmin(), across.shape)
    return Jump(height * unit, int(rows[lower]), int(rows[upper]))


class _StepSearch:
    """Forward selection of steps, beside a smooth surface, by generalized least squares."""

    def __init__(
        self, squared_distances: Floats, values: Floats, length_scale: float, noise: float
    ) -> None:
        correlations = np.exp(-squared_distances / (2 * length_scale**2))
        system = KrigingSystem(correlations, np.full(len(values), noise), values)
        lower = system.lower_precision()
        self._precision = self._smooth_precision = lower + np.tril(lower, -1).T
        self._values, self._offset = values, system.log_determinant
        self.steps: list[tuple[float, Booleans]] = []  # each one's height, and where it applies

    @property
    def deviance(self) -> float:
        """-2 log likelihood, with the penalties of the steps."""
        squares = max(float(self._values @ self._precision @ self._values), 1e-300)
        return float((len(self._values) - 1) * np.log(squares) + self._offset)

    @property
    def error(self) -> float:
        """The root mean square of the leave-one-out errors."""
        errors = self._precision @ self._values / self._precision.diagonal()
        return float(np.sqrt(np.mean(np.square(errors))))

    def add_steps(self, splits: Floats, penalty: float) -> None:
        for _ in range(_MAX_STEPS):
            weights = self._precision @ self._values
            sizes = (splits * (self._precision @ splits)).sum(axis=0)
            best_split = _gains(weights @ splits, sizes).argmax()
            step = self._improved(splits[:, best_split].copy(), weights)
            solved = self._precision @ step
            height = (step @ weights) / (step @ solved)
            remaining = 1 - height * (step @ weights) / (self._values @ weights)
            is_lopsided = min(step.sum(), len(step) - step.sum()) < _MIN_SIDE
            cost = penalty + self._irregularity(step)
            if is_lopsided or not remaining < np.exp(-cost / (len(step) - 1)):
                return
            self.steps.append((float(height), step == 1))
            self._precision = self._precision - np.outer(solved, solved) / (step @ solved)
            self._offset += cost

    def _irregularity(self, step: Floats) -> float:
        """The deviance of predicting each scenario's side from the others'.

        Any noise can be split into a high and a low set, but those are not regions.
        """
        errors = self._smooth_precision @ step / self._smooth_precision.diagonal()
        wrong = min(float(np.mean(errors * (2 * step - 1) > 0.5)), 0.5)
        return float(2 * len(step) * (scipy.special.entr(wrong) + scipy.special.entr(1 - wrong)))

    def _improved(self, step: Floats, weights: Floats) -> Floats:
        """The step (n,), with single scenarios moved across it for as long as that helps."""
        diagonal = self._precision.diagonal()
        for _ in range(len(step)):
            solved, changes = self._precision @ step, 1 - 2 * step
            size, effect = step @ solved, step @ weights
            gains = _gains(effect + changes * weights, size + 2 * changes * solved + diagonal)
            row = gains.argmax()
            if not gains[row] > effect**2 / size:
                break
            step[row] += changes[row]
        return step


def _gains(effects: Floats, sizes: Floats) -> Floats:
    """By how much each step would lower the sum of squares; 0 if it is no step at all."""
    gains = np.square(effects) / sizes
    return np.where(np.isfinite(gains), gains, 0.0)


def _splits(columns: Floats) -> Floats:
    """Indicators (n, s) of the scenarios above each threshold in each of the columns (n, c)."""
    thresholds = [np.unique(np.sort(each)[_MIN_SIDE - 1 : -_MIN_SIDE]) for each in columns.T]
    parts = [each[:, None] > cuts for each, cuts in zip(columns.T, thresholds, strict=True)]
    splits = np.hstack(parts)
    return np.asarray(splits[:, splits.any(axis=0)], dtype=float)
