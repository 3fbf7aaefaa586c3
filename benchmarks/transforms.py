"""What the chosen transform gains over none, and how often outliers and jumps are named.

    python -m benchmarks.transforms [--held-out] [--seeds 10] [--problems NAME ...]

No problem here has an outlier, so every fit that sets results aside is a false alarm.
"""

import argparse
from collections import Counter

import numpy as np
from scipy.stats import qmc

from benchmarks.audit.problems import synthetic_problems
from benchmarks.kriging.ours import fitted

SCENARIOS_PER_FACTOR, MIN_SCENARIOS, MAX_SCENARIOS = 15, 30, 80
REPLICATIONS = 4
TEST_SIZE = 1000


def study(problem, seed):
    """The error, coverage and bias without a transform and with `auto`, and the latter's report."""
    rng = np.random.default_rng(seed)
    size = np.clip(SCENARIOS_PER_FACTOR * problem.factor_count, MIN_SCENARIOS, MAX_SCENARIOS)
    points = qmc.LatinHypercube(problem.factor_count, rng=rng).random(size)
    count = REPLICATIONS if problem.is_noisy else 1
    outputs = np.column_stack([problem.runs(points, rng) for _ in range(count)])
    tests = rng.random((TEST_SIZE, problem.factor_count))
    truth, scores = problem.mean(tests), []
    for choice in "none", "auto":
        report, restore = fitted(points, outputs, response_transform=choice)
        mean, _, low, high = restore().predict(tests, 0.95)
        error = np.sqrt(np.mean(np.square(mean - truth))) / truth.std()
        coverage = np.mean((low <= truth) & (truth <= high))
        scores.append([error, coverage, mean.mean() / truth.mean() - 1])
    return scores, report


def row(problem, seeds):
    scores, reports = zip(*(study(problem, seed) for seed in range(seeds)), strict=True)
    errors, coverages, biases = np.transpose(scores, (2, 1, 0))
    plain, chosen = np.exp(np.log(errors).mean(axis=1))
    names = Counter(each.fitted_transform.name for each in reports if each.fitted_transform)
    warnings = [" ".join(report.warnings) for report in reports]
    bias_error = biases[1].std(ddof=1) / np.sqrt(seeds)
    return [
        problem.name,
        f"{plain:.2g}",
        f"{chosen / plain:.2f}",
        "{:.0%} / {:.0%}".format(*coverages.mean(axis=1)),
        f"{biases[1].mean():+.1%} ± {bias_error:.1%}",
        ", ".join(f"{name} {count}" for name, count in names.most_common()),
        str(sum("leaves it out" in each for each in warnings)),
        str(sum("has a jump" in each for each in warnings)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", nargs="+")
    arguments = parser.parse_args()
    print("problem | error | ratio | coverage | bias | transforms | set aside | jumps")
    for problem in synthetic_problems(held_out=arguments.held_out):
        if arguments.problems is None or problem.name in arguments.problems:
            print(" | ".join(row(problem, arguments.seeds)), flush=True)


if __name__ == "__main__":
    main()
