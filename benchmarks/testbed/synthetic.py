"""Responses that break the usual assumptions of screening, on factors x0, x1, ... in [0, 1].

Each formula takes the array `x` of its active factors and a random generator. The active factors
are scattered among inert ones.
"""

from hashlib import sha256

import numpy as np
from scipy.special import expit, pdtr

from benchmarks.testbed.problem import Problem, factors

CUSTOMERS = 1000


def _alternating(count):
    return (-1.0) ** np.arange(count)


def _peak(x):
    """0 at both bounds and 1 in the middle, so two-level runs cannot see it."""
    return 4 * x * (1 - x)


def _mean_wait(traffic, rng):
    """Of customers in an M/M/1 queue with a mean service time of 1.

    The first wait is drawn from the steady state, so the mean is traffic / (1 - traffic).
    """
    first = max(0.0, (rng.exponential() + np.log(traffic)) / (1 - traffic))
    steps = rng.exponential(size=CUSTOMERS - 1) - rng.exponential(size=CUSTOMERS - 1) / traffic
    walk = np.cumsum(np.concatenate([[first], steps]))
    # Lindley's recursion, as a random walk that is reflected at 0.
    return np.mean(walk - np.minimum(np.minimum.accumulate(walk), 0))


def _poisson(mean, rng):
    """By inversion, so that under one seed the count rises with the mean."""
    counts = np.arange(int(mean + 10 * np.sqrt(mean) + 10))
    return np.searchsorted(pdtr(counts, mean), rng.random())


def _problem(name, factor_count, active_count, formula, *, is_noisy=False, held_out=False):
    # A hash gives an order that no version of NumPy can change.
    names = [f"x{number}" for number in range(factor_count)]
    shuffled = sorted(names, key=lambda each: sha256(f"{name} {each}".encode()).digest())
    active = sorted(shuffled[:active_count], key=names.index)

    def model(values, seed):
        x = np.array([values[each] for each in active])
        return {"y": formula(x, np.random.default_rng(seed) if is_noisy else None)}

    declared = factors(**dict.fromkeys(names, (0.0, 1.0)))
    inert = frozenset(shuffled[active_count:])
    return Problem(name, declared, ["y"], model, is_noisy, held_out, inert=inert)


PROBLEMS = [
    _problem("minimum", 20, 4, lambda x, _: np.min(1 + 9 * x)),
    _problem("maximum", 50, 3, lambda x, _: max(10 * x[0], 10 * (1 - x[1]), 6 * x[2])),
    _problem("product", 40, 4, lambda x, _: np.prod(1 + 9 * x)),
    _problem("peaks", 60, 4, lambda x, _: 6 * x[0] - 4 * x[1] + _peak(x[2:]) @ [8, 5]),
    _problem(
        "interactions",
        100,
        4,
        lambda x, _: 5 * x[0] + 4 * (2 * x[1] - 1) * (2 * x[2] - 1) - 3 * x[3],
    ),
    _problem("graded", 200, 200, lambda x, _: x @ (10 * (-0.8) ** (np.arange(200) * 77 % 200))),
    _problem(
        "dense", 100, 40, lambda x, rng: 3 * x @ _alternating(40) + rng.normal(), is_noisy=True
    ),
    _problem("queue", 30, 5, lambda x, rng: _mean_wait(0.5 + 0.45 * x.mean(), rng), is_noisy=True),
    _problem(
        "counts",
        50,
        4,
        lambda x, rng: _poisson(np.exp(x @ [1.2, -1, 0.8, 0.2]), rng),
        is_noisy=True,
    ),
    _problem(
        "proportion",
        40,
        4,
        lambda x, rng: np.mean(rng.random(50) < expit(x @ [2.5, -2, 1.5, 0.4] - 2)),
        is_noisy=True,
    ),
    _problem(
        "heavy_tails",
        80,
        5,
        lambda x, rng: x @ [6, -5, 4, -3, 0.5] + rng.standard_t(3),
        is_noisy=True,
    ),
    _problem(
        "unequal_noise",
        120,
        5,
        lambda x, rng: x[:4] @ [5, -4, 3, 0.5] + (0.3 + 3 * x[4]) * rng.normal(),
        is_noisy=True,
    ),
    _problem(
        "bottleneck",
        70,
        5,
        lambda x, _: min(2 + 6 * x[0] + 2 * x[1], 9 - 6 * x[2], 3 + 7 * x[3] * x[4]),
        held_out=True,
    ),
    _problem(
        "ratio",
        150,
        5,
        lambda x, _: (1 + 3 * x[0]) * (1 + 2 * x[1]) / (0.5 + x[2:] @ [2, 1, 0.2]),
        held_out=True,
    ),
    _problem(
        "peak_and_interaction",
        45,
        6,
        lambda x, _: 4 * x[0] + 6 * _peak(x[1]) + 3 * np.prod(2 * x[2:5] - 1) - 5 * x[5],
        held_out=True,
    ),
    _problem(
        "rare_counts",
        25,
        3,
        lambda x, rng: _poisson(np.exp(x @ [2, 1.5, -1.5] - 2), rng),
        is_noisy=True,
        held_out=True,
    ),
    _problem(
        "skewed_graded",
        160,
        20,
        lambda x, rng: x @ (12 * _alternating(20) / np.arange(1, 21)) + rng.lognormal(),
        is_noisy=True,
        held_out=True,
    ),
    _problem(
        "queue_ratio",
        60,
        4,
        lambda x, rng: _mean_wait((5 + 2 * x[0] + x[1]) / (9 + 3 * x[2] + 0.5 * x[3]), rng),
        is_noisy=True,
        held_out=True,
    ),
]
