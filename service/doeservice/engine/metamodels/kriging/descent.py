"""The most probable parameters of one form, by damped Newton steps.

The average information gives a good curvature from the first step on, which a general
quasi-Newton method would have to learn. About ten evaluations are enough.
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
_PATIENCE = 3


class Optimum(NamedTuple):
    form: Form
    vector: Floats
    objective: float  # the deviance plus the prior's penalty
    effective_count: float  # how many of the parameters the data, not the prior, decided


def descend(
    training: TrainingSet, layout: Layout, form: Form, start: Floats, goal: float = np.inf
) -> Optimum:
    """Descend from `start`, for as long as the objective may yet end up below `goal`."""
    descent = _Descent(training, layout, form, start)
    for _ in range(_MOST_STEPS):
        if not descent.advance(goal):
            break
    return descent.optimum()


class _Descent:
    def __init__(self, training: TrainingSet, layout: Layout, form: Form, start: Floats) -> None:
        self._training, self._layout, self._form = training, layout, form
        self._free = layout.free(form)
        self._tolerance = max(_TOLERANCE, _TOLERANCE_PER_SCENARIO * len(training))
        self._damping = 0.0
        self._gains: list[float] = []
        self._last: tuple[Floats, Floats] | None = None  # a step, and the gradient before it
        self._vector = start.clip(layout.lower, layout.upper)
        self._objective = self._evaluate(self._vector)

    def advance(self, goal: float) -> bool:
        """Take a step if one is worth it, and say whether another may be."""
        layout, free, vector = self._layout, self._free, self._vector
        gradient, self._information = self._likelihood.derivatives()
        _, prior_slopes, prior_curvatures = layout.prior(vector, free)
        gradient += prior_slopes
        curvature = self._curvature = self._information + np.diag(prior_curvatures)
        if self._last is not None:
            curvature = _secant(curvature, self._last[0], gradient - self._last[1])
        # A parameter that presses against its bound stays there.
        moves = np.where(gradient > 0, (vector > layout.lower)[free], (vector < layout.upper)[free])

        for _ in range(_MOST_FAILURES):
            step = _newton_step(curvature, gradient, self._damping, moves)
            if not self._is_worthwhile(float(-step @ gradient) / 2, goal):
                return False
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            trial = vector.copy()
            trial[free] += step
            trial = trial.clip(layout.lower, layout.upper)
            objective = self._evaluate(trial)
            if objective < self._objective:
                self._gains.append(self._objective - objective)
                self._vector, self._objective = trial, objective
                self._last = (trial - vector)[free], gradient
                self._damping /= 4
                return self._gains[-1] > self._tolerance
            self._damping = max(4 * self._damping, float(-step @ gradient / (step @ step)))
            curvature = self._curvature
        return False

    def optimum(self) -> Optimum:
        _, shares, failure = lapack.dposv(self._curvature, self._information)
        count = float(self._free.sum() if failure else shares.trace())
        return Optimum(self._form, self._vector, self._objective, count)

    def _evaluate(self, vector: Floats) -> float:
        self._likelihood = Likelihood(self._training, self._layout, self._form, vector)
        return self._likelihood.deviance + self._layout.prior(vector, self._free)[0]

    def _is_worthwhile(self, promise: float, goal: float) -> bool:
        """Whether to try a step that promises to lower the objective by this much."""
        if promise < self._tolerance:
            return False
        if len(self._gains) < 2:
            return True
        return self._objective - _PATIENCE * max(self._gains[-1], promise) < goal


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
