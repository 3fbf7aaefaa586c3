"""python -m benchmarks.kriging.noise [--studies 30]

Error and coverage for a noisy simulator: Branin's function on 40 points, plus normal noise whose
standard deviation rises from 10% to 30% of the function's. Each ± is one standard error.
"""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.kriging.ours import ours
from benchmarks.kriging.problems import Problem

PAIRED = {"seeds": np.arange(1, 6)}
DETRENDED = {"variogram": "linear", "trend": "quadratic"}
# Replications, the share of the noise variance that a seed decides, and how to fit.
CASES = {
    "5 independent runs": (5, 0, {}),
    "2 independent runs": (2, 0, {}),
    "5 common seeds": (5, 0.9, PAIRED),
    "5 common seeds, taken as independent": (5, 0.9, {}),
    "1 run, declared random": (1, 0, {"replication": {"count": 1}}),
    "1 run, not declared": (1, 0, {}),
    "1 run, no nugget": (1, 0, {"nugget": "none"}),
    "5 runs, linear variogram": (5, 0, {"variogram": "linear"}),
    "5 runs, detrended": (5, 0, {**DETRENDED, "detrending": "least_squares"}),
    "5 runs, Studentized": (5, 0, {**DETRENDED, "detrending": "studentized"}),
}


def study(seed, count, shared, options):
    points, outputs, tests, truth = Problem("branin", 40).sample(seed, 500)
    rng = np.random.default_rng([1, seed])
    # A seed's effect changes slowly with the inputs.
    angles = points[:, [1]] + rng.uniform(0, 2 * np.pi, count)
    by_seed = rng.rayleigh(size=count) * np.cos(angles)
    noise = np.sqrt(shared) * by_seed + np.sqrt(1 - shared) * rng.normal(size=by_seed.shape)
    samples = outputs[:, None] + truth.std() * (0.1 + 0.2 * points[:, [0]]) * noise
    means, lows, highs = ours(points, samples, **options)(tests)
    coverage = np.mean((lows <= truth) & (truth <= highs))
    return np.sqrt(np.mean((means - truth) ** 2)) / truth.std(), 100 * coverage


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--studies", type=int, default=30)
    studies = parser.parse_args().studies
    print("| data | error | coverage, % |\n|---|---|---|")
    for name, case in CASES.items():
        with threadpool_limits(1):
            results = np.array([study(seed, *case) for seed in range(studies)])
        error, coverage = results.mean(axis=0)
        margins = results.std(axis=0, ddof=1) / np.sqrt(studies)
        print(f"| {name} | {error:.3f} ± {margins[0]:.3f} | {coverage:.1f} ± {margins[1]:.1f} |")


if __name__ == "__main__":
    main()
