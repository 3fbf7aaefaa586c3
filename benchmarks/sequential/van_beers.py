"""The four studies of Van Beers (2005, ch. 4 and 5), with the published test sets."""

from itertools import product

import numpy as np

from benchmarks.functions import STANDARD
from benchmarks.sequential.designs import (
    SEEDS,
    deterministic,
    hypercube,
    sequential,
    squared_error,
)
from benchmarks.tables import header, row
from doeservice.engine.study import Study
from examples.simulators.inventory import monthly_cost
from examples.simulators.mm1 import renewal_cycle

_MIDDLES = (np.arange(32)[:, None] + 0.5) / 32
# All traffic rates share their seeds, so one study's error is much like one chi-squared draw.
_QUEUE_STUDIES = 20


def _designs(criterion):
    return {
        "`auto`": {},
        f"`{criterion}`": {"criterion": criterion},
        f"`{criterion}`, `thesis`": {"criterion": criterion, "procedure": "thesis"},
    }


def formulas():
    """Tables 1 and 2 of chapter 4."""
    designs = _designs("jackknife")
    header("function", "scenarios", "thesis", *designs, "hypercube")
    published = [("hyperbola", 19, 8.9e-4), ("hyperbola", 36, 1.19e-4)]
    published += [("quartic", 18, 0.1741), ("quartic", 24, 0.0121)]
    for name, size, figure in published:
        function, simulator = STANDARD[name], deterministic(STANDARD[name])
        studies = [Study(factors=function.factors, seed=seed) for seed in SEEDS]
        points = studies[0].space.from_unit(_MIDDLES)
        columns = [
            [sequential(study, simulator, size, **options) for study in studies]
            for options in designs.values()
        ]
        columns.append([hypercube(study, simulator, size) for study in studies])
        errors = ([squared_error(each, points, function(points)) for each in c] for c in columns)
        row(name, size, figure, *(f"{np.median(column):.2g}" for column in errors))


def queue():
    """Scenario 7 of Table 1b in chapter 5: 10 traffic rates, each to 15% or to 1,000 cycles."""
    rule = {"count": 10, "seeds": "common", "relative_precision": 0.15, "max_count": 1000}
    factors = [{"name": "traffic", "low": 0.1, "high": 0.9}]
    responses = [{"name": "wait", "output": "total_wait", "denominator": "customers"}]
    studies = [
        Study(factors=factors, responses=responses, replication=rule, seed=seed)
        for seed in range(_QUEUE_STUDIES)
    ]
    points = studies[0].space.from_unit(_MIDDLES)
    truth = STANDARD["hyperbola"](points)

    def simulator(point, run):
        return renewal_cycle(point[0], run.seed)

    def measure(rehearsals):
        cycles = [sum(len(scenario.runs) for scenario in each.history) for each in rehearsals]
        return np.array([squared_error(each, points, truth) for each in rehearsals]), cycles

    header("M/M/1 design", "cycles", "mean error", "median error", "range over seeds")
    columns = {
        "hypercube": measure([hypercube(study, simulator, 10) for study in studies]),
        "`auto`": measure([sequential(study, simulator, 10) for study in studies]),
    }
    for name, (errors, cycles) in columns.items():
        # A design that took more cycles than the hypercube is charged for them.
        errors = errors * cycles / columns["hypercube"][1]
        spread = f"{errors.min():.3g} to {errors.max():.3g}"
        row(name, int(np.median(cycles)), errors.mean(), np.median(errors), spread)
    direct = _variances_of_estimates(points[:, 0], cycles=1000).mean()
    row("theory: 1,000 cycles at each test point", 1000 * len(points), direct, "", "")


def _variances_of_estimates(traffic, cycles):
    """The asymptotic variance of the mean wait in an M/M/1 queue (Daley 1968)."""
    of_a_customer = traffic * (2 + 5 * traffic - 4 * traffic**2 + traffic**3) / (1 - traffic) ** 4
    customers = cycles / (1 - traffic)
    return of_a_customer / customers


def inventory():
    """Table 5 of chapter 5. The test set reaches past the region on every side."""
    factors = [{"name": name, "low": 20.0, "high": 80.0} for name in ("reorder level", "spread")]
    fields = {"responses": [{"name": "cost"}], "replication": {"count": 5, "seeds": "common"}}
    studies = [Study(factors=factors, seed=seed, **fields) for seed in SEEDS]
    points = np.array(list(product(np.arange(10.0, 100, 10), repeat=2)))
    truth = [
        np.mean([monthly_cost(*point, seed)["cost"] for seed in range(30)]) for point in points
    ]

    def simulator(point, run):
        return monthly_cost(*point, run.seed)

    header("inventory design", "runs", "error", "range over seeds")
    columns = {"hypercube": [hypercube(study, simulator, 16) for study in studies]}
    for name, options in _designs("bootstrap").items():
        columns[name] = [sequential(study, simulator, 16, **options) for study in studies]
    for name, rehearsals in columns.items():
        _spread_row(name, 80, [squared_error(each, points, truth) for each in rehearsals])


def _spread_row(name, cost, errors):
    row(name, cost, float(np.median(errors)), f"{min(errors):.3g} to {max(errors):.3g}")


def stopping():
    """Where the successive relative improvement stops the published jackknife (section 4.5)."""
    header("function", "`min_improvement`", "scenarios in the thesis", "here")
    published = [("hyperbola", 0.05, 19), ("hyperbola", 0.01, 36)]
    published += [("quartic", 0.05, 18), ("quartic", 0.01, 24)]
    for name, share, figure in published:
        options = {"criterion": "jackknife", "procedure": "thesis", "min_improvement": share}
        study, simulator = Study(factors=STANDARD[name].factors), deterministic(STANDARD[name])
        row(name, share, figure, len(sequential(study, simulator, 100, **options).history))
