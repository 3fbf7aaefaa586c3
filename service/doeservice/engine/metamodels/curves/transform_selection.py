"""The choice of one transform for a whole curve, by cross-validation on the original scale.

A full fit on each scale would take too long. Instead the scales share a few kernels, for which the
leave-one-out errors of any score are a fixed linear function of its values (Dubrule 1983).
"""

from collections.abc import Iterator

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.curves.basis import PrincipalComponents
from doeservice.engine.metamodels.curves.model import MAX_COMPONENTS
from doeservice.engine.metamodels.curves.runs import CurveRuns
from doeservice.engine.metamodels.curves.sample import CurveSample
from doeservice.engine.metamodels.kriging.fit import KrigingSettings, given_powers
from doeservice.engine.metamodels.kriging.model_selection import (
    FixedHyperparameters,
    fit_by_likelihood,
)
from doeservice.engine.metamodels.kriging.training import training_set
from doeservice.engine.metamodels.transforms import IDENTITY, ResponseTransform
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

# Fewer scenarios than this, plus one for each factor, cannot show which scale is best.
_MIN_SCENARIOS = 8
# The scales are compared on up to this many scenarios and places.
_SELECTION_SCENARIOS, _SELECTION_PLACES = 150, 500
_KERNEL_COUNT = 4
# The comparison is rough, so a transform must bring the error below this share.
_MAX_ERROR_RATIO = 0.9
# The distances of a logarithm's origin from the curves, as shares of their range.
_SHIFTS = (0.3, 0.03)
# A negative power of a tiny value must stay small enough to be squared.
_MAX_TRANSFORMED = 1e100


def choose_transform(
    settings: KrigingSettings, study: Study, runs: CurveRuns, sample: CurveSample, is_noisy: bool
) -> ResponseTransform:
    """The transform of the sample's curves that the user named, or else the best one.

    Noisy curves get none, since the mean of transformed runs is not the transform of their mean.
    """
    lowest, highest = sample.extremes
    if settings.response_transform == "none" or np.array_equal(lowest, highest):
        return IDENTITY
    response, ends = runs.averages.response, np.array([lowest.min(), highest.max()])
    if settings.response_transform != "auto":
        if is_noisy:
            raise InputError(
                f"The curves of {response!r} are noisy, and a transform would bias the prediction "
                "of their mean. Leave `response_transform` out.",
                ("response_transform",),
            )
        transforms = _given_transforms(settings, runs, ends)
        return transforms[int(_errors(study.space, sample, ends, transforms).argmin())]
    is_large_enough = len(sample) >= _MIN_SCENARIOS + len(study.space)
    if is_noisy or not settings.chooses_transform or not is_large_enough:
        return IDENTITY
    bounds = np.array(study.response(response).bounds) / sample.unit
    transforms = [IDENTITY, *_candidates(sample, ends, bounds)]
    errors = _errors(study.space, sample, ends, transforms)
    errors[0] *= _MAX_ERROR_RATIO
    return transforms[int(errors.argmin())]


@np.errstate(all="ignore")
def _given_transforms(
    settings: KrigingSettings, runs: CurveRuns, ends: Floats
) -> list[ResponseTransform]:
    """The powers that the user's choice allows, for curves whose values lie between the ends."""
    transforms = [ResponseTransform.box_cox(power, 0.0, ends) for power in given_powers(settings)]
    usable = [each for each in transforms if abs(each.forward(ends)[0]) < _MAX_TRANSFORMED]
    if usable and (ends[0] >= 0 if settings.response_transform == "sqrt" else ends[0] > 0):
        return usable
    run = int(np.nanargmin(np.fmin.reduce(runs.curves, axis=1)))
    place = int(np.nanargmin(runs.curves[run]))
    raise InputError(
        f"The `{settings.response_transform}` transform cannot take {runs.curves[run, place]:.6g}, "
        f"which {runs.averages.response!r} is at {runs.index[place]:.6g} in scenario "
        f"{runs.averages.scenarios[runs.rows[run]]}. Use `auto`, which can shift the curves, or "
        "exclude that run if it is wrong.",
        ("response_transform",),
    )


def _candidates(sample: CurveSample, ends: Floats, bounds: Floats) -> Iterator[ResponseTransform]:
    """Square roots of the distance from a bound, and logarithms that undo the curves' skew."""
    (lowest, highest), (low, high), span = ends.tolist(), bounds.tolist(), float(np.ptp(ends))
    # Curves of one sign are probably bounded by 0.
    low, high = (0.0 if np.isinf(bound) else bound for bound in (low, high))
    for bound, distance in (low, lowest - low), (high, high - highest):
        # Far from its origin, a root is almost a straight line.
        if 0 <= distance < span:
            yield ResponseTransform.box_cox(0.5, bound, ends)
    is_skewed_right = sample.means.mean() <= ends.mean()
    for shift in _SHIFTS:
        origin = lowest - shift * span if is_skewed_right else highest + shift * span
        if (logarithm := ResponseTransform.box_cox(0.0, origin, ends)).contains(ends):
            yield logarithm


def _errors(
    space: Space, sample: CurveSample, ends: Floats, transforms: list[ResponseTransform]
) -> Floats:
    """For each transform, a quick model's leave-one-out error on the original scale."""
    errors, sample = np.zeros(len(transforms)), sample.thinned(_SELECTION_SCENARIOS)
    places = np.flatnonzero(np.ptp(sample.means, axis=0))
    places = places[:: 1 + len(places) // _SELECTION_PLACES]
    if len(transforms) == 1 or not len(places):
        return errors
    # The value in a gap is an estimate, which may lie outside a transform's domain.
    curves, is_known = sample.means[:, places].clip(*ends), ~sample.is_gap[:, places]
    if not (operators := list(_leave_one_out_operators(space, sample, curves))):
        return errors
    for number, transform in enumerate(transforms):
        values = transform.forward(curves)
        basis = PrincipalComponents.of(values, MAX_COMPONENTS)
        scores = basis.scores(values)
        # Each score takes the kernel that suits it best.
        by_kernel = np.array(operators) @ scores
        best = np.square(by_kernel).sum(axis=1).argmin(axis=0)
        scores -= by_kernel[best, :, np.arange(len(basis))].T
        predicted = transform.backward(basis.mean + scores @ basis.components)
        errors[number] = np.linalg.norm((predicted - curves)[is_known])
    return np.nan_to_num(errors, nan=np.inf)


def _leave_one_out_operators(space: Space, sample: CurveSample, curves: Floats) -> Iterator[Floats]:
    """For the kernels of the leading scores of curves (n, m), maps (n, n) from values to errors."""
    basis = PrincipalComponents.of(curves, _KERNEL_COUNT)
    for scores, component in zip(basis.scores(curves).T, basis.components, strict=True):
        training = training_set(space, sample.score_data(scores, component))
        if not training.is_constant and len(training) == len(curves):
            model, _ = fit_by_likelihood(training, FixedHyperparameters("cauchy"))
            contrasts = model.system.contrasts(np.eye(len(curves)))
            precision = contrasts.T @ contrasts
            yield precision / precision.diagonal()[:, None]
