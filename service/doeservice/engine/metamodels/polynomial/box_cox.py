"""The power of a positive response that a polynomial fits best, by Box and Cox's likelihood."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtri, exprel

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.polynomial.estimate import Problem
from doeservice.engine.metamodels.polynomial.least_squares import Solution

MAX_POWER = 2.0
# Past this, (y^power - 1) / power would keep too few of the digits of y.
_MAX_EXPONENT = 14.0


@dataclass(frozen=True)
class Profile:
    """The likelihood of a power, with the coefficients and the variance at their best."""

    solution: Solution
    logarithms: Floats  # (N,)
    counts: Integers  # (n,)

    @classmethod
    def of(cls, problem: Problem, data: ResponseData, *, run_by_run: bool, centre: bool) -> Self:
        if run_by_run and problem.sample.pure_degrees_of_freedom:
            logarithms, counts = np.log(np.concatenate(data.samples)), data.counts
        else:
            logarithms, counts = np.log(data.estimates), np.ones(len(data), dtype=np.int64)
        # An intercept absorbs the unit, and around 1 no power loses digits.
        return cls(problem.ordinary, logarithms - centre * logarithms.mean(), counts)

    def deviance(self, power: float) -> float:
        """Minus twice the log likelihood, but for a constant."""
        values = self.logarithms * exprel(power * self.logarithms)
        means = np.add.reduceat(values, np.cumsum(self.counts) - self.counts) / self.counts
        squares = np.sum(self.solution.unexplained(means[:, None]) ** 2)
        squares += np.sum((values - np.repeat(means, self.counts)) ** 2)
        deviance = len(values) * np.log(squares + 1e-300) - 2 * power * self.logarithms.sum()
        return float(deviance) if np.isfinite(deviance) else 1e300

    def best_power(self) -> float:
        spare = len(self.logarithms) - len(self.solution.coefficients)
        if spare < 2 or not np.ptp(self.logarithms):
            raise InputError(
                "The Box-Cox power cannot be estimated: that takes a response that varies, and two "
                "more observations than coefficients. Give `box_cox_power`, or add scenarios.",
                ("response_transform",),
            )
        grid = np.linspace(-MAX_POWER, MAX_POWER, 17).tolist()
        start = min(grid, key=self.deviance)
        bounds = max(start - 0.25, -MAX_POWER), min(start + 0.25, MAX_POWER)
        found = minimize_scalar(self.deviance, bounds=bounds, options={"xatol": 1e-7})
        return float(min(start, round(found.x, 6), key=self.deviance))

    def interval(self, best: float, confidence: float) -> list[float]:
        """The powers that a likelihood ratio test does not reject, within the range searched."""
        limit = self.deviance(best) + float(chdtri(1, 1 - confidence))

        def excess(power: float) -> float:
            return self.deviance(power) - limit

        return [
            float(brentq(excess, best, end, xtol=1e-4)) if excess(end) > 0 else end
            for end in (-MAX_POWER, MAX_POWER)
        ]


def divisor_for(data: ResponseData, power: float) -> float:
    """1, or the power of ten that keeps very large or small outputs from losing their digits."""
    typical = float(np.log10(data.estimates).mean())
    is_extreme = abs(power * typical * np.log(10)) > _MAX_EXPONENT
    return 10.0 ** int(typical) if is_extreme else 1.0
