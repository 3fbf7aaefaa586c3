"""The most probable parameters of one form, by damped Newton steps.

With the average information as curvature this takes about ten evaluations, which is several
times fewer than a general quasi-Newton method needs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from doeservice.engine.metamodels.kriging.likelihood import Likelihood
from doeservice.engine.metamodels.kriging.parameters import Form, Layout
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.schema import Booleans, Floats

_MOST_STEPS = 30
_MOST_FAILURES = 4
_LONGEST_STEP = 2.0
# In deviance, of which 1 is a standard error's worth. A gain of 0.01 a scenario is a fall of 1%
# in the variance of predictions.
_TOLERANCE = 0.2
_TOLERANCE_PER_SCENARIO = 0.01
# A descent is given up when this many steps like its latest would not reach its goal.
_PATIENCE = 4


class Optimum(NamedTuple):
    form: Form
    vector: Floats
    objective: float  # the deviance plus the prior's penalty
    effective_count: float  # how many of the parameters the data, not the prior, decided


def descend(
    training: TrainingSet, layout: Layout, form: Form, start: Floats, goal: float = np.inf
) -> Optimum:
    """Descend from `start`, for as long as the objective may yet end up below `goal`."""
    free = layout.free(form)
    lower, upper = layout.lower[free], layout.upper[free]
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_SCENARIO * len(training))

    def evaluate(vector: Floats) -> tuple[float, Likelihood]:
        likelihood = Likelihood(training, layout, form, vector)
        return likelihood.deviance + layout.prior(vector, free)[0], likelihood

    vector = start.clip(layout.lower, layout.upper)
    objective, likelihood = evaluate(vector)
    damping, gain, last = 0.0, np.inf, None
    for number in range(_MOST_STEPS):
        gradient, information = likelihood.derivatives()
        _, prior_slopes, prior_curvatures = layout.prior(vector, free)
        gradient += prior_slopes
        curvature = information + np.diag(prior_curvatures)
        corrected = curvature if last is None else _secant(curvature, last[0], gradient - last[1])
        # A parameter that presses against its bound stays there.
        moves = np.where(gradient > 0, vector[free] > lower, vector[free] < upper)

        for _ in range(_MOST_FAILURES):
            step = _newton_step(corrected, gradient, damping, moves)
            promise = -step @ gradient / 2
            is_hopeless = number > 1 and objective - _PATIENCE * max(gain, promise) > goal
            if promise < tolerance or is_hopeless:
                break
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            trial = vector.copy()
            trial[free] = (vector[free] + step).clip(lower, upper)
            trial_objective, likelihood = evaluate(trial)
            if trial_objective < objective:
                gain, last = objective - trial_objective, ((trial - vector)[free], gradient)
                vector, objective, damping, promise = trial, trial_objective, damping / 4, np.inf
                break
            damping, corrected = max(4 * damping, abs(step @ gradient) / (step @ step)), curvature
        if np.isfinite(promise) or gain < tolerance:
            break
    _, shares, failure = lapack.dposv(curvature, information)
    return Optimum(form, vector, objective, float(free.sum() if failure else shares.trace()))


def _newton_step(curvature: Floats, gradient: Floats, damping: float, moves: Booleans) -> Floats:
    matrix = curvature * (moves[:, None] & moves)
    matrix.flat[:: len(matrix) + 1] += damping + ~moves
    _, step, failure = lapack.dposv(matrix, -gradient * moves)
    # Only rounding can make the curvature indefinite, and then there is no more to be gained.
    return np.zeros(len(gradient)) if failure else np.asarray(step)


def _secant(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """The curvature, mended along the last step by the gradient's change (Powell's damped BFGS).

    The average information overrates the curvature of long valleys, where steps would crawl.
    """
    expected = curvature @ step
    assumed, seen = step @ expected, step @ change
    if assumed <= 0 or seen >= assumed:
        return curvature
    if seen < 0.2 * assumed:
        change = expected + 0.8 * assumed / (assumed - seen) * (change - expected)
    added = change[:, None] * change / (step @ change)
    return np.asarray(curvature + added - expected[:, None] * expected / assumed)
