"""python -m benchmarks.bifurcation [--tables rates runs deterministic] [--scale 1]

Prints Markdown tables. Each ± is one standard error, taken over whole studies.
"""

import argparse
import time
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from benchmarks.bifurcation.cases import Case, ScreeningCounts, scenarios_without_noise, screen
from benchmarks.bifurcation.peers import fixed_replications, plackett_burman_runs
from benchmarks.tables import header, row
from doeservice.engine.core.randomness import generator

_SMALL = Case(factors=12, at_critical=1, at_threshold=1, noise=1.0)
RATE_CASES = [
    _SMALL,
    replace(_SMALL, unequal=True),
    replace(_SMALL, skewed=True),
    replace(_SMALL, skewed=True, unequal=True),
    replace(_SMALL, seeds="common", noise=2.0),
    replace(_SMALL, seeds="common", skewed=True, unequal=True),
    replace(_SMALL, interactions=True, mirror=True),
    replace(_SMALL, interactions=True, mirror=True, seeds="common", skewed=True, unequal=True),
]
# With one factor there is no search to shield its test, so this is the worst case for `alpha`.
_ALONE = Case(factors=1, at_critical=0, at_threshold=1, noise=2.0)
RATE_CASES += [_ALONE, replace(_ALONE, skewed=True, unequal=True)]
RATE_STUDIES = 1000

_LARGE = Case(factors=500, at_critical=5, at_threshold=0, noise=0.25)
RUN_CASES = [
    (_LARGE, 1000),
    (replace(_LARGE, noise=0.5), 200),
    (replace(_LARGE, noise=1.0), 100),
    (replace(_LARGE, noise=2.0), 30),
    (replace(_LARGE, noise=0.5, seeds="common"), 50),
    (replace(_LARGE, mirror=True), 50),
    (replace(_LARGE, noise=1.0, mirror=True), 30),
]

# Important factors, all factors, and studies.
DETERMINISTIC_CASES = [(11, 92, 100), (15, 281, 100), (10, 10_000, 20)]


def main() -> None:
    tables = {"rates": error_rates, "runs": runs_spent, "deterministic": deterministic}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the studies")
    arguments = parser.parse_args()
    for name in arguments.tables:
        tables[name](arguments.scale)
    print(f"\n{time.process_time():.0f} seconds of CPU")


def error_rates(scale: float) -> None:
    header("factors", "noise", "σ", "false alarms, %", "found, %", "covered, %", "runs", "rounds")
    for case in RATE_CASES:
        results = _simulate(case, RATE_STUDIES * scale)
        found = results.found.sum()
        row(
            case.factors,
            case,
            str(case.noise),
            _percent(results.false_alarms, case.at_threshold),
            _percent(results.found, case.at_critical),
            f"{100 * results.covered.sum() / found:.1f}" if found else "",
            f"{results.runs.mean():.0f}",
            f"{results.rounds.mean():.0f}",
        )


def runs_spent(scale: float) -> None:
    header("noise", "σ", "studies", "found, %", "rounds", "runs", "fixed", "P-B", "runs / P-B")
    rng = generator(0, "scenarios")
    cuts = np.mean(
        [scenarios_without_noise(_LARGE.at_critical, _LARGE.factors, rng) for _ in range(50)]
    )
    for case, studies in RUN_CASES:
        results = _simulate(case, studies * scale)
        scenarios = 2 * cuts - 2 if case.mirror else cuts
        row(
            case,
            str(case.noise),
            len(results),
            _percent(results.found, case.at_critical),
            f"{results.rounds.mean():.0f}",
            _mean(results.runs, digits=0),
            f"{scenarios * fixed_replications(case):.0f}",
            plackett_burman_runs(case),
            f"{results.runs.mean() / plackett_burman_runs(case):.2f}",
        )


def deterministic(scale: float) -> None:
    header("important factors", "studies", "scenarios")
    for important, factors, studies in DETERMINISTIC_CASES:
        rng = generator(0, "deterministic", factors)
        spent = [
            scenarios_without_noise(important, factors, rng) for _ in range(_whole(studies * scale))
        ]
        row(f"{important} of {factors:,}", len(spent), _mean(np.array(spent)))


def _simulate(case: Case, studies: float) -> np.recarray:
    rng = generator(0, repr(case))
    results = [screen(case, rng) for _ in range(_whole(studies))]
    return np.rec.fromrecords(results, names=ScreeningCounts._fields)


def _whole(studies: float) -> int:
    return max(ceil(studies), 2)


def _mean(values: np.ndarray, digits: int = 1) -> str:
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / sqrt(len(values)):.{digits}f}"


def _percent(counts: np.ndarray, out_of: int) -> str:
    return _mean(100 * counts / out_of) if out_of else ""


if __name__ == "__main__":
    main()
