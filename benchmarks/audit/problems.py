"""Awkward responses with known true means. All factors are x0, x1, ... on [0, 1].

A third of the problems are held out: nothing may be tuned on them. The real simulators are in
`benchmarks.testbed.metamodel_problems`.

    for problem in synthetic_problems(held_out=False, is_noisy=True):
        points = rng.random((30, problem.factor_count))
        outputs = problem.runs(points, rng)  # one run at each point
        truth = problem.mean(points)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from scipy.stats import norm

from benchmarks.functions import FUNCTIONS

CUSTOMERS = 200
# The exact mean waits of a queue are interpolated between these traffic rates.
_TRAFFIC_GRID = np.linspace(0.05, 0.99, 189)


@dataclass(frozen=True)
class SyntheticProblem:
    """A response with a known mean. Its functions take the factors as rows: x has shape (k, n)."""

    name: str
    factor_count: int
    function: Callable  # from x to the true means (n,)
    noise: Callable | None = None  # from the means, x and a generator to one run each (n,)
    held_out: bool = False

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None

    @property
    def factors(self) -> list[dict]:
        return [{"name": f"x{i}", "low": 0, "high": 1} for i in range(self.factor_count)]

    def mean(self, points: np.ndarray) -> np.ndarray:
        """The true means (n,) at points (n, k)."""
        return self.function(np.atleast_2d(points).T)

    def runs(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One independent run (n,) at each of the points (n, k)."""
        means = self.mean(points)
        if self.noise is None:
            return means
        return np.asarray(self.noise(means, np.atleast_2d(points).T, rng), dtype=float)

    def simulator(self, point: np.ndarray, run) -> float:
        """For `Rehearsal.finish`. Runs with one seed share their random numbers."""
        return float(self.runs(point, np.random.default_rng(run.seed))[0])


def synthetic_problems(
    held_out: bool | None = None, is_noisy: bool | None = None
) -> list[SyntheticProblem]:
    """All problems, or those that match the filters."""
    return [
        problem
        for problem in PROBLEMS.values()
        if held_out in (None, problem.held_out) and is_noisy in (None, problem.is_noisy)
    ]


def _franke(x):
    return FUNCTIONS["franke"].formula(*x)


def _friedman(x):
    return FUNCTIONS["friedman"].formula(*x)


def _ishigami(x):
    a, b, c = np.pi * (2 * x - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def _quadratic(x):
    return 3 * x[0] - 2 * x[1] + 4 * (x[2] - 0.4) ** 2 + 2 * x[0] * x[1]


def _ripples(x):
    return np.sin(9 * x[0]) * np.sin(9 * x[1]) + np.sin(11 * x[2])


def _peak(x, centre, width):
    return np.exp(-np.sum((x.T - centre) ** 2, axis=1) / (2 * width**2))


def _resonance(x):
    frequency, damping = 0.3 + 1.5 * x[0], 0.08 + 0.3 * x[1]
    return (1 + x[2]) / np.hypot(1 - frequency**2, 2 * damping * frequency)


def _censored_mean(location):
    """The mean of max(0, location + N), where N is standard normal."""
    return location * norm.cdf(location) + norm.pdf(location)


def _waits_on_grid():
    """The exact mean wait of the first customers of an M/M/1 queue that starts empty.

    Service takes 1 on average, so a customer's mean wait is the mean number found on arrival.
    That number is a Markov chain, with a geometric number of departures between arrivals.
    """
    departs = 1 / (1 + _TRAFFIC_GRID)
    found = np.zeros((CUSTOMERS + 1, len(departs)))
    found[0] = 1
    total = np.zeros(len(departs))
    for customer in range(1, CUSTOMERS):
        passing = np.zeros(len(departs))  # the probability that the queue is ever this long
        for length in range(customer, 0, -1):
            passing = found[length - 1] + departs * passing
            found[length] = (1 - departs) * passing
        found[0] = departs * passing
        total += np.arange(CUSTOMERS + 1) @ found
    return total / CUSTOMERS


_WAITS = _waits_on_grid()


def _queue(name, factor_count, traffic, service_time=lambda x: 1.0, held_out=False):
    """The mean wait of the first customers of an M/M/1 queue, by Lindley's recursion."""

    def mean(x):
        return service_time(x) * np.interp(traffic(x), _TRAFFIC_GRID, _WAITS)

    def run(means, x, rng):
        services, gaps = rng.exponential(size=(2, CUSTOMERS - 1, len(means)))
        walk = np.cumsum(services - gaps / traffic(x), axis=0)
        waits = walk - np.minimum(np.minimum.accumulate(walk, axis=0), 0)
        return service_time(x) * waits.sum(axis=0) / CUSTOMERS

    return SyntheticProblem(name, factor_count, mean, run, held_out)


def _censored(name, factor_count, location, held_out=False):
    def run(means, x, rng):
        return np.maximum(location(x) + rng.normal(size=len(means)), 0)

    return SyntheticProblem(
        name, factor_count, lambda x: _censored_mean(location(x)), run, held_out
    )


def _normal(std_dev):
    return lambda means, x, rng: means + std_dev * rng.normal(size=len(means))


def _lognormal(sigma):
    return lambda means, x, rng: means * rng.lognormal(-(sigma**2) / 2, sigma, len(means))


def _student(scale):
    return lambda means, x, rng: means + scale * rng.standard_t(3, len(means))


def _binomial(trials):
    return lambda means, x, rng: rng.binomial(trials, means) / trials


def _poisson(means, x, rng):
    return rng.poisson(means)


def _overdispersed(means, x, rng):
    return rng.poisson(means * rng.gamma(3, 1 / 3, len(means)))


def _growing_noise(means, x, rng):
    return means + (0.02 + 0.8 * x[0] ** 2) * rng.normal(size=len(means))


def _rare_shocks(means, x, rng):
    shocks = 4 * ((rng.random(len(means)) < 0.04) - 0.04)
    return means + shocks + 0.2 * rng.normal(size=len(means))


_TUNING = [
    ("quadratic", 3, _quadratic),
    ("smooth", 2, lambda x: np.sin(3 * x[0]) + np.exp(x[1]) * x[0]),
    ("franke", 2, _franke),
    ("friedman", 5, _friedman),
    ("ishigami", 3, _ishigami),
    ("exponential", 5, lambda x: np.exp(np.array([3, 2.5, 2, 1.5, 1]) @ x)),
    ("pole", 3, lambda x: 1 / (0.05 + x.sum(axis=0)) ** 2),
    ("zeros", 3, lambda x: np.maximum(x[0] + x[1] + 0.5 * x[2] - 1.5, 0) ** 2),
    ("kinks", 3, lambda x: np.abs(x[0] - 0.4) + np.maximum(x[1], 0.8 * x[2])),
    ("jump", 2, lambda x: x[0] + 0.5 * x[1] + 3 * (x[0] + 0.4 * x[1] > 0.8)),
    ("narrow_peak", 2, lambda x: x[0] + 3 * _peak(x, [0.65, 0.3], 0.08)),
    ("ripples", 3, _ripples),
    ("inert_factors", 10, lambda x: np.sin(4 * x[2]) + 3 * x[5] ** 2 * x[7]),
    ("product", 4, lambda x: np.prod(0.1 + x, axis=0)),
    ("quadratic_noisy", 3, _quadratic, _normal(0.3)),
    ("linear_noisy", 3, lambda x: 3 * x[0] + 2 * x[1] - x[2], _normal(1.0)),
    ("smooth_noisy", 2, lambda x: np.exp(x[0]) + np.sin(2.5 * x[1]), _normal(0.4)),
    ("franke_noisy", 2, _franke, _normal(0.05)),
    ("friedman_noisy", 5, _friedman, _normal(1.0)),
    ("drowned", 3, _ripples, _normal(1.5)),
    ("counts", 2, lambda x: np.exp(-1 + 3 * x[0] + x[1]), _poisson),
    ("rare_events", 2, lambda x: np.exp(-5 + 4 * x[0] + 1.5 * x[1]), _poisson),
    ("proportion", 2, lambda x: expit(2 - 6 * x[0] - 4 * x[1] ** 2), _binomial(20)),
    ("skewed_noise", 3, lambda x: np.exp(2 * x[0] + x[1] * x[2]), _lognormal(0.5)),
    ("heavy_tails", 2, lambda x: np.sin(5 * x[0]) + 2 * x[1], _student(0.25)),
    ("unequal_noise", 2, lambda x: np.cos(4 * x[0]) * (1 + x[1]), _growing_noise),
    ("jump_noisy", 2, lambda x: x[1] + 2 * (x[0] + 0.3 * x[1] > 0.7), _normal(0.2)),
]
_HELD_OUT = [
    ("saturation", 4, lambda x: 5 * x[0] / (0.3 + x[0]) * (1 + x[1]) + np.sqrt(1 + x[2] + x[3])),
    ("resonance", 3, _resonance),
    ("power_law", 4, lambda x: (0.2 + x[0]) ** 3 * (0.5 + x[1]) / (0.2 + x[2]) ** 2 + x[3]),
    ("bottleneck", 4, lambda x: np.min(1 + (4 + np.arange(4)) * x.T, axis=1)),
    ("staircase", 3, lambda x: np.floor(3 * x[0] + 1.5 * x[1]) + 0.5 * x[2]),
    ("ridge", 8, lambda x: np.tanh(6 * (x[1] + x[4] - 1)) + 0.3 * x[6]),
    ("damped_waves", 2, lambda x: np.exp(-2 * x[0]) * np.cos(14 * x[0] + 4 * x[1])),
    ("overdispersed_counts", 3, lambda x: 2 + 40 * x[0] ** 2 * (0.3 + x[1]), _overdispersed),
    ("yes_or_no", 2, lambda x: expit(-5 + 7 * x[0] + 3 * x[1]), _binomial(1)),
    ("rare_shocks", 3, lambda x: 4 * x[0] * x[1] + 2 * np.sin(3 * x[2]), _rare_shocks),
    ("inert_factors_noisy", 8, lambda x: 3 * np.exp(-3 * x[1]) + 2 * x[3] * x[6], _normal(0.15)),
    ("peak_noisy", 2, lambda x: x[1] + 2 * _peak(x, [0.3, 0.6], 0.13), _normal(0.1)),
]
PROBLEMS = {
    problem.name: problem
    for problem in [
        *(SyntheticProblem(*row) for row in _TUNING),
        _censored("censored", 2, lambda x: -4 + 3 * x[0] + 2 * x[1]),
        _queue("mm1", 1, lambda x: 0.5 + 0.4 * x[0]),
        *(SyntheticProblem(*row, held_out=True) for row in _HELD_OUT),
        _censored("overtime", 3, lambda x: -6 + 9 * x[0] * x[1] + 5 * x[2], held_out=True),
        _queue(
            "scaled_queue", 3, lambda x: 0.3 + 0.4 * x[0] + 0.25 * x[1], lambda x: 1 + x[2], True
        ),
    ]
}
