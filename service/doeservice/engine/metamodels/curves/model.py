"""A model of whole curves: principal components, and Kriging for the score of each.

The construction is that of Higdon, Gattiker, Williams and Rightley (2008). The curve at x is
μ + Σₖ sₖ(x) vₖ plus a truncation error, and the scores sₖ are independent Gaussian processes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.curves.basis import (
    PrincipalComponents,
    gap_variances,
    unseen_residuals,
)
from doeservice.engine.metamodels.curves.sample import CurveSample
from doeservice.engine.metamodels.gaussian_process.kernels import to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.model_selection import (
    FixedHyperparameters,
    NuggetRule,
    WarmStart,
    fit_by_likelihood,
)
from doeservice.engine.metamodels.kriging.training import training_set
from doeservice.engine.study.space import Space

MAX_COMPONENTS = 20
# Components are added until all the others hold this share of the squared error of those added.
_NEGLIGIBLE_SHARE = 0.03
# A score is unpredictable if cross-validation leaves this share of its variance unexplained.
_UNPREDICTABLE_SHARE = 0.9
# The search ends after this many unpredictable scores in a row, and leaves them out.
_PATIENCE = 3


@dataclass(frozen=True)
class CurveModel:
    """Predicts the expected curve, with m values, from r components.

    Curves and scores are in multiples of `unit`, and variances in its square, so that no output is
    too large to square. Where too few scenarios had a value, `mean` is NaN and the components are 0.
    """

    space: Space
    unit: float
    mean: Floats  # (m,)
    components: Floats  # (r, m) orthonormal rows
    scores: tuple[KrigingModel, ...]  # one for each component
    # (m,) the variance of what the components miss of a new scenario's expected curve.
    truncation_variances: Floats
    # (m,) the factor on the sum of all variances, since the errors of the scores are correlated.
    inflation: Floats

    def score_means(self, points: Floats) -> Floats:
        """The predicted scores (p, r) at points (p, k) in natural units."""
        inputs, means = to_inputs(self.space, points), np.empty((len(points), len(self.scores)))
        for column, model in enumerate(self.scores):
            means[:, column] = model.training.to_outputs(model.means(inputs))
        return means

    def score_moments(self, points: Floats) -> tuple[Floats, Floats]:
        """The predicted scores and the variances of their errors, both (p, r)."""
        inputs = to_inputs(self.space, points)
        means, variances = np.empty((2, len(points), len(self.scores)))
        for column, model in enumerate(self.scores):
            values, value_variances = model.moments(inputs)
            means[:, column] = model.training.to_outputs(values)
            variances[:, column] = model.training.to_output_variances(value_variances)
        return means, variances

    def means(self, points: Floats) -> Floats:
        """The predicted curves (p, m)."""
        return self.mean + self.score_means(points) @ self.components

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """The predicted curves and the variances of their errors, both (p, m)."""
        means, variances = self.score_moments(points)
        return self.mean + means @ self.components, self.curve_variances(variances)

    def curve_variances(self, score_variances: Floats) -> Floats:
        """The variances (p, m) of curves whose scores have errors with these variances (p, r)."""
        variances = score_variances @ np.square(self.components) + self.truncation_variances
        return variances * self.inflation


class CurveFit(NamedTuple):
    """A model, with what its n scenarios show of it. Curves have NaN or 0 as in `CurveModel`."""

    model: CurveModel
    # (n, m) each scenario's mean curve less its prediction from the others; NaN in its gaps.
    errors: Floats
    # (n, m) what components found without a scenario leave of its mean curve, noise included.
    residuals: Floats
    # Plain data, with which the next fit is several times quicker.
    warm_start: PlainData


def fit_curves(
    space: Space,
    sample: CurveSample,
    *,
    is_random: bool = False,
    start: PlainData | None = None,
    max_components: int = MAX_COMPONENTS,
) -> CurveFit:
    """Choose the components, fit Kriging to their scores, and cross-validate the whole.

    Parameters
    ----------
    space, sample
        The factors and the curves. If all curves are equal, the model has no components.
    is_random
        Whether the simulator is random. If so, and no replications show its noise, each score has a
        nugget, and the truncation variance includes noise.
    start
        The `warm_start` of an earlier fit.
    max_components
        The most components to use.
    """
    basis = PrincipalComponents.of(sample.means, max_components)
    nugget: NuggetRule = "always" if is_random and sample.counts.max() == 1 else "never"
    starts = [each and WarmStart.from_plain(each) for each in start["scores"]] if start else []
    fits = _fit_scores(space, sample, basis, FixedHyperparameters(nugget=nugget), starts)
    components = basis.components[: len(fits)]
    score_errors = np.array([fit.errors for fit in fits]).reshape(len(fits), len(sample)).T

    errors = sample.means - basis.mean
    errors -= (errors @ components.T - score_errors) @ components
    residuals = unseen_residuals(sample.means, len(fits))
    between, shared = sample.noise(without=components)
    unseen = _mean_squares(residuals, sample)
    truncation = np.maximum(unseen - between, 0) + shared
    independent = np.square(score_errors).mean(axis=0) @ np.square(components) + unseen
    inflation = _mean_squares(errors, sample) / np.where(independent > 0, independent, 1.0)
    errors[sample.is_gap] = np.nan

    def widened(values: Floats, filler: float) -> Floats:
        if sample.is_kept.all():
            return values
        whole = np.full((*values.shape[:-1], len(sample.is_kept)), filler)
        whole[..., sample.is_kept] = values
        return whole

    model = CurveModel(
        space=space,
        unit=sample.unit,
        mean=widened(basis.mean, np.nan),
        components=widened(components, 0.0),
        scores=tuple(fit.model for fit in fits),
        truncation_variances=widened(truncation, np.nan),
        inflation=widened(inflation, 1.0),
    )
    warm_start = {"scores": [fit.start and fit.start.to_plain() for fit in fits]}
    return CurveFit(model, widened(errors, np.nan), widened(residuals, 0.0), warm_start)


class _ScoreFit(NamedTuple):
    model: KrigingModel
    start: WarmStart | None
    errors: Floats  # (n,) by leave-one-out cross-validation


def _fit_scores(
    space: Space,
    sample: CurveSample,
    basis: PrincipalComponents,
    fixed: FixedHyperparameters,
    starts: list[WarmStart | None],
) -> list[_ScoreFit]:
    """Kriging models of the leading scores, for as long as one more could lower the error."""
    scores = basis.scores(sample.means)
    from_gaps = gap_variances(sample.means, sample.is_gap, basis.components)
    fits: list[_ScoreFit] = []
    squared_error, useful_count = 0.0, 1
    for number, component in enumerate(basis.components):
        training = training_set(space, sample.score_data(scores[:, number], component))
        if from_gaps[:, number].any():
            noise = training.noise + from_gaps[:, number] / training.scale**2
            training = replace(training, noise=noise)
        if training.is_constant:
            break
        start = starts[number] if number < len(starts) else None
        model, start = fit_by_likelihood(training, fixed, start)
        errors = training.to_output_differences(np.nan_to_num(model.leave_one_out().errors))
        fits.append(_ScoreFit(model, start, errors))
        own_error = float(np.mean(np.square(errors)))
        squared_error += own_error
        if own_error < _UNPREDICTABLE_SHARE * basis.variances[number]:
            useful_count = len(fits)
        if basis.variances[number + 1 :].sum() <= _NEGLIGIBLE_SHARE * squared_error:
            return fits
        if len(fits) - useful_count == _PATIENCE:
            break
    return fits[:useful_count]


def _mean_squares(curves: Floats, sample: CurveSample) -> Floats:
    """The mean squares (m,) of curves (n, m), over the scenarios that have a value there."""
    return np.asarray(np.mean(np.square(curves), axis=0, where=~sample.is_gap))
