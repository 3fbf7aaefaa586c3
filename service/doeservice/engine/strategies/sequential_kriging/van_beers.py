"""The procedures of Van Beers (2005, ch. 4 and 5), which `procedure: thesis` selects.

They have their own pilots, candidates and criteria. Their two Kriging predictors are refitted for
every deletion or resample, so they suit only a few scenarios and factors. Section and equation
numbers refer to that work.
"""

from itertools import product

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.strategies.sequential_kriging.criteria import (
    CriterionName,
    InfillCriterion,
    ResamplingVariance,
    deletable,
    jackknife_variances,
)
from doeservice.engine.strategies.sequential_kriging.surrogates import ResponseSurrogate
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

# Of log θ, for inputs whose ranges have length 1.
_LOG_BOUNDS = (-3.0, 9.0)
_JITTER = 1e-10
# Observations may lie far outside the region; nothing is correlated at this distance.
_FAR_AWAY = 1e3

# The pilot doubles with each factor, and every deletion or resample is a fit of its own.
MAX_THESIS_FACTORS = 4
MAX_THESIS_SCENARIOS = 100

# Besides the vertices (section 4.4.1; section 5.4, step 1).
_INNER_PILOT_POINTS = {"jackknife": 2, "bootstrap": 3}


class ThesisJackknife(ResamplingVariance):
    """With a linear variogram, and new weights after each deletion (section 4.4.3)."""

    @staticmethod
    def prediction_variances(surrogate: ResponseSurrogate, candidates: Floats) -> Floats:
        inputs, values = surrogate.model.inputs, surrogate.model.values
        predictions = [
            linear_variogram_predictions(
                np.delete(inputs, row, axis=0), np.delete(values, row), candidates
            )
            for row in np.flatnonzero(deletable(surrogate))
        ]
        return jackknife_variances(np.column_stack(predictions))


class ThesisBootstrap(ResamplingVariance):
    """With the likelihood maximized again for each resample (section 5.4, steps 5 and 6)."""

    @staticmethod
    def prediction_variances(surrogate: ResponseSurrogate, candidates: Floats) -> Floats:
        interpolator = GaussianInterpolator(surrogate.model.inputs)
        original = interpolator.estimate(surrogate.model.values)
        predictions = [
            interpolator.predict(values, interpolator.estimate(values, original), candidates)
            for values in surrogate.resampled_values
        ]
        return np.asarray(np.var(predictions, axis=0, ddof=1))


THESIS_CRITERIA: dict[CriterionName, type[InfillCriterion]] = {
    "jackknife": ThesisJackknife,
    "bootstrap": ThesisBootstrap,
}


def check_thesis(study: Study, criterion: CriterionName, budget: int) -> None:
    """Refuse a study that the procedures do not cover, or for which they would be too slow."""
    space = study.space
    if criterion not in THESIS_CRITERIA:
        fault = "needs the criterion `jackknife` or `bootstrap`"
    elif space.is_discrete.any() or study.constraints:
        fault = "halves distances in a box, so it needs continuous factors and no constraints"
    elif len(space) > MAX_THESIS_FACTORS:
        fault = f"starts with every vertex, so it takes at most {MAX_THESIS_FACTORS} factors"
    elif budget > MAX_THESIS_SCENARIOS:
        fault = f"refits many times a step, so max_scenarios is at most {MAX_THESIS_SCENARIOS}"
    elif budget < (size := thesis_pilot_size(space, criterion)):
        fault = f"has a pilot of {size} scenarios here, so max_scenarios cannot be less"
    else:
        return
    raise InputError(
        f"The procedure `thesis` {fault}. Change that, or leave out `procedure`.",
        ("design", "procedure"),
    )


def thesis_pilot_size(space: Space, criterion: CriterionName) -> int:
    return (1 << len(space)) + _INNER_PILOT_POINTS[criterion]


def thesis_pilot(space: Space, criterion: CriterionName) -> Floats:
    """The vertices, and a few points as far as possible from them and each other; shape (n, k)."""
    size = thesis_pilot_size(space, criterion)
    if len(space) == 1:
        return space.from_coded(np.linspace(-1, 1, size)[:, None])
    coded = np.array(list(product([-1.0, 1.0], repeat=len(space))))
    lattice = np.array(list(product(np.linspace(-1, 1, 5), repeat=len(space))))
    while len(coded) < size:
        coded = np.vstack(
            [coded, lattice[scipy.spatial.distance.cdist(lattice, coded).min(axis=1).argmax()]]
        )
    return space.from_coded(coded)


def halfway_points(space: Space, points: Floats) -> Floats:
    """The midpoints (c, k) between neighbours among those points (n, k) that are within bounds.

    Two points are neighbours if no third is nearer to their midpoint than they are.
    """
    coded = space.to_coded(points[space.contains(points)])
    first, second = np.triu_indices(len(coded), 1)
    midpoints = (coded[first] + coded[second]) / 2
    radii = np.linalg.norm(coded[first] - midpoints, axis=1)
    nearest = scipy.spatial.KDTree(coded).query(midpoints)[0]
    # Rounded, or the two diagonals of a square could give two points that are all but equal.
    return space.from_coded(midpoints[nearest >= radii * (1 - 1e-6)].round(12))


def linear_variogram_predictions(inputs: Floats, values: Floats, new_inputs: Floats) -> Floats:
    """Ordinary Kriging of values (n,) at inputs (n, k), at m new inputs; shape (m,).

    The variogram is c₀ + ch at every distance h, 0 too (chapter 4, eq. 8). The weights sum to 1,
    so both constants cancel and need no estimate.
    """
    inputs = np.clip(inputs, -_FAR_AWAY, _FAR_AWAY)
    system = np.ones((len(values) + 1, len(values) + 1))
    system[:-1, :-1], system[-1, -1] = scipy.spatial.distance.cdist(inputs, inputs), 0
    solution = np.linalg.lstsq(system, np.append(values, 0))[0]
    return np.asarray(
        scipy.spatial.distance.cdist(new_inputs, inputs) @ solution[:-1] + solution[-1]
    )


class GaussianInterpolator:
    """Ordinary Kriging through exact values at inputs (n, k), with correlation exp(-Σ θⱼ hⱼ²)."""

    def __init__(self, inputs: Floats) -> None:
        self._inputs = np.clip(inputs, -_FAR_AWAY, _FAR_AWAY)
        self._squares = np.square(self._inputs[:, None] - self._inputs)

    def estimate(self, values: Floats, start: Floats | None = None) -> Floats:
        """The most likely log θ for values (n,), shape (k,)."""
        factor_count = self._inputs.shape[1]
        if start is None:
            starts = (np.full(factor_count, level) for level in np.linspace(*_LOG_BOUNDS, 13))
            start = min(starts, key=lambda each: self._deviance(each, values)[0])
        bounds = [_LOG_BOUNDS] * factor_count
        found = scipy.optimize.minimize(
            self._deviance, start, (values,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-4
        )
        return np.asarray(found.x)

    def predict(self, values: Floats, log_theta: Floats, new_inputs: Floats) -> Floats:
        """At new inputs (m, k); shape (m,)."""
        inverse = _invert(_correlations(self._squares, log_theta))[0]
        mean = inverse.sum(axis=0) @ values / inverse.sum()
        cross = _correlations(np.square(new_inputs[:, None] - self._inputs), log_theta)
        return np.asarray(mean + cross @ (inverse @ (values - mean)))

    def _deviance(self, log_theta: Floats, values: Floats) -> tuple[float, Floats]:
        """log σ² + log |R| / n at the best mean and variance, and its gradient (k,)."""
        correlations, size = _correlations(self._squares, log_theta), len(values)
        inverse, log_determinant = _invert(correlations)
        residuals = values - inverse.sum(axis=0) @ values / inverse.sum()
        solved = inverse @ residuals
        variance = max(residuals @ solved / size, 1e-30)
        by_exponent = (np.outer(solved, solved / variance) - inverse) * correlations
        gradient = np.tensordot(by_exponent, self._squares) * np.exp(log_theta)
        return float(np.log(variance) + log_determinant / size), gradient / size


def _correlations(squared_differences: Floats, log_theta: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(squared_differences @ np.exp(log_theta), 100)))


def _invert(correlations: Floats) -> tuple[Floats, float]:
    """The inverse, and the logarithm of the determinant."""
    cholesky = np.linalg.cholesky(correlations + _JITTER * np.eye(len(correlations)))
    half = scipy.linalg.lapack.dtrtri(cholesky, lower=1)[0]
    return half.T @ half, float(2 * np.log(cholesky.diagonal()).sum())
