"""python -m benchmarks.kriging.noise_model [--held-out] [--only M/M/1] [--studies 12] [--no-peer]

Error, bias and coverage when the noise is far from constant or normal, beside hetGPy's. The error
is the root mean squared error over the standard deviation of the true mean, and the bias is the
average error over the average true mean. Times are CPU times on one thread.
"""

import argparse
import io
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks.kriging.ours import fitted
from benchmarks.tables import header, row

TEST_POINTS = 256
CUSTOMERS = 200


class NoisyProblem(NamedTuple):
    factor_count: int
    size: int
    # The runs of each scenario; several counts are given to the scenarios in turn.
    counts: tuple[int, ...]
    mean: Callable  # of points (n, k)
    draw: Callable  # runs (n, m), given the generator, the points (n, k), the means (n, 1) and m
    common_seeds: bool = False


def normal(std):
    return lambda rng, x, mean, m: mean + std(x)[:, None] * rng.normal(size=(len(x), m))


def student(std):
    return lambda rng, x, mean, m: mean + std(x)[:, None] * rng.standard_t(3, (len(x), m))


def poisson(rng, x, mean, m):
    return rng.poisson(mean, (len(x), m)).astype(float)


def binomial(trials):
    return lambda rng, x, mean, m: rng.binomial(trials, mean, (len(x), m)) / trials


def gamma(shape):
    return lambda rng, x, mean, m: mean * rng.gamma(shape, 1 / shape, (len(x), m))


def lognormal(rng, x, mean, m):
    return mean * rng.lognormal(-0.32, 0.8, (len(x), m))


def censored_mean(x):
    level = -4 + 3 * x[:, 0] + 2 * x[:, 1]
    return level * stats.norm.cdf(level) + stats.norm.pdf(level)


def censored(rng, x, mean, m):
    return np.maximum(0, -4 + 3 * x[:, [0]] + 2 * x[:, [1]] + rng.normal(size=(len(x), m)))


def waits(rng, x, mean, m, is_common=False):
    """The mean wait of the first customers of an M/M/1 queue, by Lindley's recursion."""
    services, gaps = rng.exponential(size=(2, CUSTOMERS - 1, 1 if is_common else len(x), m))
    wait = total = 0
    for service, gap in zip(services, gaps, strict=True):
        wait = np.maximum(wait + service - gap / (0.5 + 0.4 * x[:, [0]]), 0)
        total += wait
    return total / CUSTOMERS


def common_waits(rng, x, mean, m):
    return waits(rng, x, mean, m, is_common=True)


@cache
def _wait_curve():
    grid = np.linspace(0, 1, 9)
    means = common_waits(np.random.default_rng(0), grid[:, None], None, 40_000).mean(axis=1)
    return np.polynomial.Polynomial.fit(grid, np.log(means), 4)


def mean_wait(x):
    return np.exp(_wait_curve()(x[:, 0]))


def wave(x):
    return np.sin(5 * x[:, 0]) + 2 * x[:, 1] ** 2 + x[:, 0] * x[:, 1]


def growth(x):
    return np.exp(2 * x[:, 0] + x[:, 1] - x[:, 2] ** 2)


def peak(x):
    return 0.2 + 6 * np.exp(-8 * np.square(x[:, :2] - 0.6).sum(axis=1))


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3]


def logistic(intercept, *slopes):
    return lambda x: special.expit(intercept + x[:, : len(slopes)] @ slopes)


TUNING = {
    "M/M/1, 100 × 5": NoisyProblem(2, 100, (5,), mean_wait, waits),
    "M/M/1, 20 × 5": NoisyProblem(2, 20, (5,), mean_wait, waits),
    "M/M/1, 20 × 5 common seeds": NoisyProblem(2, 20, (5,), mean_wait, common_waits, True),
    "M/M/1, 80 × 1": NoisyProblem(2, 80, (1,), mean_wait, waits),
    "zeros in most of the region, 30 × 5": NoisyProblem(2, 30, (5,), censored_mean, censored),
    "counts, 50 × 3": NoisyProblem(4, 50, (3,), growth, poisson),
    "counts, 80 × 1": NoisyProblem(2, 80, (1,), peak, poisson),
    "rare events, 40 × 20": NoisyProblem(2, 40, (20,), logistic(-6, 3, 2), binomial(1)),
    "proportion, 30 × 3": NoisyProblem(2, 30, (3,), logistic(-5, 7, 3), binomial(10)),
    "lognormal, 50 × 1 to 8": NoisyProblem(3, 50, (1, 2, 8), growth, lognormal),
    "Student's t, 40 × 4": NoisyProblem(2, 40, (4,), wave, student(lambda x: 0.1 + 0.4 * x[:, 0])),
    "constant normal, 40 × 2": NoisyProblem(2, 40, (2,), wave, normal(lambda x: 0.3 + 0 * x[:, 0])),
    "rising normal, 60 × 1": NoisyProblem(
        2, 60, (1,), wave, normal(lambda x: 0.03 * 20 ** x[:, 1])
    ),
}
# Nothing was tuned on these.
HELD_OUT = {
    "exponential, 40 × 6": NoisyProblem(3, 40, (6,), peak, gamma(1)),
    "gamma, 100 × 1": NoisyProblem(3, 100, (1,), growth, gamma(4)),
    "sparse counts, 40 × 5": NoisyProblem(2, 40, (5,), lambda x: 3 * x.prod(axis=1) ** 2, poisson),
    "failures, 60 × 2 to 10": NoisyProblem(3, 60, (2, 10), logistic(2, -6, -4), binomial(1)),
    "Friedman, 60 × 3": NoisyProblem(
        5, 60, (3,), friedman, normal(lambda x: 0.5 + 4 * x[:, 4] ** 2)
    ),
    "periodic noise, 15 × 30": NoisyProblem(
        1, 15, (30,), lambda x: np.sin(9 * x[:, 0]), normal(lambda x: 1.1 + np.sin(6 * x[:, 0]))
    ),
    "M/M/1, 30 × 10 common seeds": NoisyProblem(3, 30, (10,), mean_wait, common_waits, True),
}


def ours(points, samples, common_seeds):
    seeds = np.arange(1, max(map(len, samples)) + 1) * common_seeds
    predictor = fitted(points, samples, seeds, {"count": len(samples[0])})[1]()

    def predict(new):
        predicted = predictor.predict(new, 0.95)
        return predicted.mean, predicted.ci_low, predicted.ci_high

    return predict


def hetgpy(points, samples, common_seeds):
    """At its defaults, which fall back on constant noise if that has the higher likelihood."""
    from hetgpy import hetGP  # slow to import, and not needed with --no-peer

    model = hetGP()
    with warnings.catch_warnings(action="ignore"):
        model.mleHetGP(np.repeat(points, list(map(len, samples)), axis=0), np.concatenate(samples))

    def predict(new):
        predicted = model.predict(new)
        half_widths = 1.96 * np.sqrt(np.maximum(predicted["sd2"], 0))
        return predicted["mean"], predicted["mean"] - half_widths, predicted["mean"] + half_widths

    return predict


def study(program, problem, seed):
    """The squared error, the bias, the coverage and the seconds of one fit."""
    rng = np.random.default_rng([seed, problem.size])
    points = qmc.LatinHypercube(problem.factor_count, seed=rng).random(problem.size)
    runs = problem.draw(rng, points, problem.mean(points)[:, None], max(problem.counts))
    counts = np.resize(problem.counts, problem.size)
    samples = [own[:count] for own, count in zip(runs, counts, strict=True)]
    tests = qmc.Sobol(problem.factor_count, seed=0).random(TEST_POINTS)
    truth = problem.mean(tests)

    start = time.process_time()
    predict = program(points, samples, problem.common_seeds)
    seconds = time.process_time() - start
    means, low, high = predict(tests)
    return (
        np.mean(np.square(means - truth)) / truth.var(),
        np.mean(means - truth) / np.abs(truth).mean(),
        np.mean((low <= truth) & (truth <= high)),
        seconds,
    )


def compare(name, problem, studies, with_peer):
    """Print the problem's row, and return the ratio of our error to the peer's."""
    cells, errors = [], []
    for program in (ours, hetgpy) if with_peer else (ours,):
        # hetGPy prints a line whenever it falls back on constant noise.
        with threadpool_limits(1), redirect_stdout(io.StringIO()):
            results = np.array([study(program, problem, seed) for seed in range(studies)])
        squared_error, bias, coverage, _ = results.mean(axis=0)
        margin = stats.sem(results[:, 1])
        errors.append(np.sqrt(squared_error))
        cells += [f"{errors[-1]:.3f}", f"{100 * bias:+.1f} ± {100 * margin:.1f}"]
        cells += [f"{100 * coverage:.0f}", f"{1000 * np.median(results[:, 3]):.0f}"]
    ratio = errors[0] / errors[-1]
    row(name, *cells, *[f"{ratio:.2f}"] * with_peer)
    return ratio


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--only", default="", help="a part of the problems' names")
    parser.add_argument("--studies", type=int, default=12)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    with_peer = not arguments.no_peer
    columns = ["error", "bias, %", "coverage, %", "ms"]
    of_peer = ["hetGPy's error", *columns[1:], "ratio of errors"]
    header("noise, scenarios × runs", *columns, *of_peer * with_peer)
    ratios = [
        compare(name, problem, arguments.studies, with_peer)
        for name, problem in (HELD_OUT if arguments.held_out else TUNING).items()
        if arguments.only in name
    ]
    if with_peer:
        print(f"\nGeometric mean of the ratios {stats.gmean(ratios):.2f}.")


if __name__ == "__main__":
    main()
