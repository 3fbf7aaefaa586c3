"""python -m benchmarks.screening [--tables runs rates held_out tuning speed] [--scale 1]

Prints Markdown tables. Each ± is one standard error, taken over whole studies. The tables of the
testbed need the dependency groups `simulators` and `peers`, and ngspice.
"""

import argparse
import time
import tracemalloc
from functools import partial
from math import ceil, sqrt

import numpy as np

from benchmarks.screening import planted, real
from benchmarks.screening.planted import Case
from benchmarks.tables import header, row
from benchmarks.testbed import screening_problems
from doeservice.engine.core.randomness import generator

RUN_CASES = [
    *(Case(500, 5, sigma=sigma) for sigma in (0, 0.5, 1, 2)),
    Case(128, 3, signs="right"),
    Case(128, 3, signs="one wrong"),
    Case(100, 40),
]
# With the number of studies.
RATE_CASES = [
    (Case(12, 2, 2, sigma=1), 200),
    (Case(12, 2, 2, sigma=1, skewed_and_unequal=True), 200),
    (Case(100, 5, 5, sigma=1), 60),
    (Case(100, 5, 5, sigma=1, skewed_and_unequal=True), 60),
    (Case(100, 5, 5, sigma=1, interactions=True), 60),
    (Case(100, 5, 5, sigma=2, common_seeds=True), 60),
    (Case(100, 40, 10, sigma=1), 30),
]


def main():
    tables = {
        "runs": runs_spent,
        "rates": error_rates,
        "held_out": partial(on_the_testbed, held_out=True),
        "tuning": partial(on_the_testbed, held_out=False),
        "speed": speed,
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the studies")
    arguments = parser.parse_args()
    for name in arguments.tables:
        tables[name](arguments.scale)
    print(f"\n{time.process_time():.0f} seconds of CPU")


def runs_spent(scale):
    header("important factors", "runs", "most runs", "found, %", "inert factors listed")
    for case in RUN_CASES:
        results = _simulate(case, 40 * scale)
        found = _mean(100 * results.found / case.at_critical)
        row(
            case,
            _mean(results.runs),
            results.runs.max(),
            found,
            f"{results.inert_listed.mean():.2f}",
        )


def error_rates(scale):
    header("important factors", "studies", "false alarms, %", "found, %", "covered, %", "runs")
    for case, studies in RATE_CASES:
        results = _simulate(case, studies * scale)
        row(
            case,
            len(results),
            _mean(100 * results.false_alarms / case.at_threshold),
            _mean(100 * results.found / case.at_critical),
            f"{100 * results.covered.sum() / results.found.sum():.0f}",
            f"{results.runs.mean():.0f}",
        )


def on_the_testbed(scale, held_out):
    """The peers get fewer studies, since Morris's method takes very many runs."""
    methods = {real.screening: 10, real.plackett_burman: 5, real.morris: 1}
    titles = ("screening", "Plackett-Burman", "Morris")
    columns = (title for name in titles for title in (f"{name}: runs", "missed", "inert listed"))
    header("problem", "factors", *columns)
    for problem in screening_problems(held_out):
        cells = []
        for method, studies in methods.items():
            outcomes = [method(problem, seed) for seed in range(ceil(studies * scale))]
            runs, missed, inert = np.transpose(outcomes)
            cells += [f"{runs.mean():.0f}", f"{missed.sum()}/{len(runs)}", f"{inert.mean():.2g}"]
        row(problem.name, len(problem.factors), *cells)


def speed(_):
    header("factors", "runs", "slowest step, s", "peak memory of a step, MB")
    for count in (1_250, 2_500, 5_000, 10_000):
        rehearsal, simulator = planted.start(Case(count, 10, sigma=1), generator(0, "speed"))
        slowest = 0.0
        while True:
            began = time.process_time()
            added = rehearsal.ask()
            slowest = max(slowest, time.process_time() - began)
            if not added:
                break
            for scenario, run in added:
                rehearsal.tell(scenario, run, simulator)
        tracemalloc.start()
        rehearsal.ask()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{count:,}", len(rehearsal.history), f"{slowest:.2f}", f"{peak / 1e6:.0f}")


def _simulate(case, studies):
    rng = generator(0, repr(case))
    results = [planted.screen(case, rng) for _ in range(max(ceil(studies), 2))]
    return np.rec.fromrecords(results, names=planted.Outcome._fields)


def _mean(values):
    return f"{values.mean():.1f} ± {values.std(ddof=1) / sqrt(len(values)):.1f}"


if __name__ == "__main__":
    main()
