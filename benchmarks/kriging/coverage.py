"""python -m benchmarks.kriging.coverage [--groups untuned] [--seeds 10]

How honest our intervals are, by the design that gave the data. Coverages are means over problems
and seeds. The interval score is the width of a 95% interval plus 40 times the distance by which it
misses. It is given as a geometric mean, over that of the plain Kriging variance; less is better.
"""

import argparse

import numpy as np
from scipy.stats import gmean, norm
from threadpoolctl import threadpool_limits

from benchmarks.functions import FUNCTIONS
from benchmarks.kriging.ours import fitted
from benchmarks.kriging.problems import GROUPS
from benchmarks.sequential.designs import deterministic, hypercube, sequential
from benchmarks.tables import header, row
from doeservice.engine.data import collect
from doeservice.engine.study import Study

LEVELS = (0.5, 0.95, 0.99)
# The design, if it is not the problem's plain Latin hypercube, and the `variance`.
CASES = {
    "plain hypercube": (None, "calibrated"),
    "the same, `bootstrap`": (None, "bootstrap"),
    "maximin hypercube": (hypercube, "calibrated"),
    "sequential": (sequential, "calibrated"),
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=["untuned"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    problems = [problem for group in arguments.groups for problem in GROUPS[group]]
    levels = (f"{level:.0%}" for level in LEVELS)
    header("design", *levels, "interval score", "medians under 90%", "over 99%")
    with threadpool_limits(1):
        for name, case in CASES.items():
            row(name, *summary(problems, arguments.seeds, *case))


def summary(problems, seeds, design, variance):
    results = np.array(
        [[judge(problem, seed, design, variance) for seed in range(seeds)] for problem in problems]
    )
    coverages, scores = results[..., :-1], results[..., -1]
    medians = np.median(coverages[..., LEVELS.index(0.95)], axis=1)
    return (
        *(f"{100 * mean:.1f}" for mean in coverages.mean(axis=(0, 1))),
        f"{gmean(scores, axis=None):.2f}",
        np.sum(medians < 0.9),
        np.sum(medians > 0.99),
    )


def judge(problem, seed, design, variance):
    """The coverage at each level, and the relative interval score."""
    points, outputs, tests, truth = problem.sample(seed, 1000)
    if design is not None:
        points, outputs = _run(design, problem, seed)
    report, restore = fitted(points, outputs)
    plain = restore().predict(tests, 0.95)
    plain_widths = norm.ppf(0.975) * plain.std_error / np.sqrt(report.variance_inflation)
    plain_score = _interval_score(truth, plain.mean - plain_widths, plain.mean + plain_widths)

    predictor = fitted(points, outputs, variance=variance)[1]()
    intervals = {level: predictor.predict(tests, level)[2:] for level in LEVELS}
    coverages = [np.mean((low <= truth) & (truth <= high)) for low, high in intervals.values()]
    return [*coverages, _interval_score(truth, *intervals[0.95]) / plain_score]


def _run(design, problem, seed):
    """The design's points in the unit cube, and their outputs."""
    function = FUNCTIONS[problem.function]
    study = Study(factors=function.factors, seed=seed)
    history = design(study, deterministic(function), problem.size).history
    data = collect(study, history, study.responses[0])
    return (study.space.to_coded(data.points) + 1) / 2, data.estimates


def _interval_score(truth, lows, highs):
    return np.mean(highs - lows + 40 * np.abs(truth - truth.clip(lows, highs)))


if __name__ == "__main__":
    main()
