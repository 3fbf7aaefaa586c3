"""How often each interval of a scenario covers the truth, by Monte Carlo.

    python -m benchmarks.intervals [--studies 1000]

Every study goes through the engine as the service uses it, at a confidence of 95%.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, log

import numpy as np
from scipy.stats import norm

from benchmarks.tables import header, row
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.history import Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.replication.estimates import estimates
from doeservice.engine.replication.intervals import interval_kinds_for
from doeservice.engine.study import Study

FACTORS = [{"name": "x", "low": 0, "high": 1}]
TRAFFIC = 0.5


@dataclass(frozen=True)
class Case:
    """A simulator with a known answer. `draw(rng, runs)` gives each output of so many runs."""

    draw: Callable[[np.random.Generator, int], dict[str, np.ndarray]]
    truth: float
    response: dict = field(default_factory=dict)
    is_paired: bool = False

    def study(self, **replication):
        responses = [{"name": "y", **self.response}]
        return Study(factors=FACTORS, responses=responses, replication=replication or None)

    def outputs(self, rng, runs):
        columns = {name: column.tolist() for name, column in self.draw(rng, runs).items()}
        return [dict(zip(columns, run, strict=True)) for run in zip(*columns.values(), strict=True)]


def renewal_cycles(rng, cycles):
    """An M/M/1 queue from empty to empty, by Lindley's recursion: total wait and customers."""
    waits, totals, customers = np.zeros(cycles), np.zeros(cycles), np.zeros(cycles)
    busy = np.arange(cycles)
    while len(busy):
        customers[busy] += 1
        totals[busy] += waits[busy]
        waits[busy] += rng.exponential(TRAFFIC, len(busy)) - rng.exponential(1, len(busy))
        busy = busy[waits[busy] > 0]
    return {"y": totals, "customers": customers}


def antithetic_uniforms(rng, runs):
    uniforms = rng.random(runs // 2)
    return np.column_stack([uniforms, 1 - uniforms]).ravel()


def antithetic_exponentials(rng, runs):
    return {"y": -np.log(antithetic_uniforms(rng, runs))}


def exponentials(rng, runs):
    return {"y": rng.exponential(1, runs)}


def normal_with_control(rng, runs):
    control = rng.normal(size=runs)
    return {"y": 3 * control + rng.normal(size=runs), "control": control}


def curved_with_control(rng, runs):
    control = rng.normal(size=runs)
    return {"y": np.exp(control / 2), "control": control}


def shifted_normals(rng, runs):
    """Normal values drawn around 4, with the weights that take them back to around 0."""
    values = rng.normal(4, 1, runs)
    return {"y": values, "weight": np.exp(8 - 4 * values)}


CONTROLLED = {"controls": [{"output": "control", "mean": 0.0}]}
CASES = {
    "mean, normal": Case(lambda rng, runs: {"y": rng.normal(10, 2, runs)}, 10),
    "mean, exponential": Case(exponentials, 1),
    "mean, lognormal": Case(lambda rng, runs: {"y": rng.lognormal(0, 1, runs)}, exp(0.5)),
    "mean, exponential in pairs": Case(antithetic_exponentials, 1, is_paired=True),
    "mean of 0 or 1, chance 0.1": Case(
        lambda rng, runs: {"y": 1.0 * (rng.random(runs) < 0.1)}, 0.1
    ),
    "controlled mean, normal": Case(normal_with_control, 0, CONTROLLED),
    "controlled mean, curved": Case(curved_with_control, exp(1 / 8), CONTROLLED),
    "proportion 0.37": Case(exponentials, exp(-1), {"above": 1.0}),
    "proportion 0.05": Case(exponentials, exp(-3), {"above": 3.0}),
    "proportion 0.37 in pairs": Case(antithetic_exponentials, exp(-1), {"above": 1.0}, True),
    "weighted proportion 3e-5": Case(
        shifted_normals, norm.sf(4), {"above": 4.0, "weight": "weight"}
    ),
    "median, exponential": Case(exponentials, log(2), {"probability": 0.5}),
    "0.9 quantile, exponential": Case(exponentials, log(10), {"probability": 0.9}),
    "0.9 quantile in pairs": Case(antithetic_exponentials, log(10), {"probability": 0.9}, True),
    "ratio, M/M/1 cycles": Case(
        renewal_cycles, TRAFFIC**2 / (1 - TRAFFIC), {"denominator": "customers"}
    ),
}
FIXED = {
    "mean, normal": (5, 30),
    "mean, exponential": (10, 30),
    "mean, lognormal": (10, 30, 100),
    "mean, exponential in pairs": (40,),
    "controlled mean, normal": (5, 30),
    "controlled mean, curved": (30, 100),
    "proportion 0.37": (30,),
    "proportion 0.05": (30, 200),
    "proportion 0.37 in pairs": (40,),
    "weighted proportion 3e-5": (30, 200),
    "median, exponential": (10, 100),
    "0.9 quantile, exponential": (50, 200),
    "0.9 quantile in pairs": (200,),
    "ratio, M/M/1 cycles": (100, 500, 2000),
}
SEQUENTIAL = [
    ("mean, normal", {"relative_precision": 0.1, "count": 5}),
    ("mean, normal", {"relative_precision": 0.1}),
    ("mean, normal", {"relative_precision": 0.05}),
    ("mean, exponential", {"relative_precision": 0.15}),
    ("mean, exponential", {"absolute_precision": 0.3}),
    ("mean, exponential", {"absolute_precision": 0.3, "count": 30}),
    ("mean of 0 or 1, chance 0.1", {"absolute_precision": 0.05}),
    ("proportion 0.05", {"absolute_precision": 0.03}),
    ("median, exponential", {"relative_precision": 0.25}),
    ("ratio, M/M/1 cycles", {"relative_precision": 0.3, "count": 100}),
]


def covers(estimate, truth):
    """A missing end is no limit."""
    low, high = estimate.ci_low, estimate.ci_high
    return (low is None or low <= truth) and (high is None or truth <= high)


def fixed_studies(case, runs, studies, rng):
    """Independent studies, as scenarios of `runs` runs each."""
    outputs = iter(case.outputs(rng, runs * studies))
    each = 2 if case.is_paired else 1
    for number in range(1, studies + 1):
        made = [
            Run(index + 1, "completed", next(outputs), index // each + 1, index % each == 1)
            for index in range(runs)
        ]
        yield Scenario(number, str(number), np.zeros(1), made)


def coverage(case, runs, studies, rng, kinds=None):
    """By kind of interval, the share of studies that it covers the truth in."""
    study, hits = case.study(), {}
    kinds = kinds or interval_kinds_for(study.responses[0])
    at_once = max(100_000 // runs, 1)
    for done in range(0, studies, at_once):
        scenarios = list(fixed_studies(case, runs, min(at_once, studies - done), rng))
        for kind in kinds:
            found = estimates(study, scenarios, kind=kind).by_response["y"]
            hits[kind] = hits.get(kind, 0) + sum(covers(each, case.truth) for each in found)
    return {kind: count / studies for kind, count in hits.items()}


def sequential_coverage(case, rule, studies, rng):
    """The coverage of the last interval, and the mean number of runs that the rule took."""
    hits = runs = 0
    for done in range(0, studies, 50):
        study = case.study(max_count=5000, **rule)
        size = min(50, studies - done)
        design = LatinHypercube(method="latin_hypercube", scenarios=size, criterion="random")
        rehearsal = Rehearsal(study, design)
        while added := rehearsal.ask():
            for (scenario, run), outputs in zip(added, case.outputs(rng, len(added)), strict=True):
                rehearsal.tell(scenario, run, lambda point, run, outputs=outputs: outputs)
        found = estimates(study, list(rehearsal.history)).by_response["y"]
        hits += sum(covers(each, case.truth) for each in found)
        runs += sum(each.runs for each in found)
    return hits / studies, runs / studies


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=1000, help="four times this below 100 runs")
    studies, rng = parser.parse_args().studies, np.random.default_rng(1)
    header("case", "runs", "coverage in %, the default first")
    for name, sizes in FIXED.items():
        for runs in sizes:
            shares = coverage(CASES[name], runs, studies * (4 if runs < 100 else 1), rng)
            cells = ", ".join(f"{kind} {100 * share:.1f}" for kind, share in shares.items())
            row(name, runs, cells)
    header("case", "rule", "mean runs", "coverage in %")
    for name, rule in SEQUENTIAL:
        share, runs = sequential_coverage(CASES[name], rule, studies, rng)
        options = ", ".join(f"`{option}` {value}" for option, value in rule.items())
        row(name, options, f"{runs:.0f}", f"{100 * share:.1f}")


if __name__ == "__main__":
    main()
