"""python -m benchmarks.decisions [--held-out] [--seeds 4] [--kind auto]

How often the 95% intervals of the analyses hold the truth, and how wide they are. Each of the
audit's synthetic problems gets Latin hypercubes of 10 scenarios a factor, and only the fits whose
verdict is `adequate` are analysed. The truth comes from the problem's known mean.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy import optimize, stats

from benchmarks.audit.problems import PROBLEMS, synthetic_problems
from doeservice.engine.data import collect
from doeservice.engine.decisions.base import FittedMetamodel
from doeservice.engine.decisions.main_effects import MainEffectsRequest, trace_main_effects
from doeservice.engine.decisions.optimum import OptimumRequest, find_optimum
from doeservice.engine.decisions.risk import RiskRequest, analyse_risk
from doeservice.engine.decisions.robust import RobustRequest, choose_robustly
from doeservice.engine.decisions.sensitivity import SensitivityRequest, measure_sensitivity
from doeservice.engine.registry import AnyMetamodel, AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study

SCENARIOS_PER_FACTOR = 10
GOALS = {"minimize": 1, "maximize": -1}


class Interval(NamedTuple):
    """An estimate with its interval, the truth, and the unit in which widths are reported."""

    quantity: str
    estimate: float
    low: float | None
    high: float | None
    truth: float
    unit: float = 1.0

    @property
    def covers(self) -> bool:
        if self.low is None or self.high is None:
            return False
        rounding = 1e-9 * self.unit
        return self.low - rounding <= self.truth <= self.high + rounding

    @property
    def width(self) -> float:
        return np.inf if None in (self.low, self.high) else (self.high - self.low) / self.unit


class Truth(NamedTuple):
    points: np.ndarray  # a large Sobol sample
    means: np.ndarray
    totals: np.ndarray
    optima: dict[str, float]


@cache
def truth_of(name: str) -> Truth:
    problem = PROBLEMS[name]
    count = problem.factor_count
    first, second = np.split(stats.qmc.Sobol(2 * count, rng=0).random_base2(17), 2, axis=1)
    means = problem.mean(first)
    mixed = [problem.mean(np.where(swap, second, first)) for swap in np.eye(count, dtype=bool)]
    totals = np.mean((mixed - means) ** 2, axis=1) / 2 / means.var()

    def optimum(sign):
        start = first[np.argmin(sign * means)]
        found = optimize.minimize(
            lambda x: sign * problem.mean(x)[0], start, bounds=[(0, 1)] * count
        )
        return sign * found.fun

    return Truth(first, means, totals, {goal: optimum(sign) for goal, sign in GOALS.items()})


def fitted(problem, kind: str, seed: int) -> FittedMetamodel:
    study = Study(factors=problem.factors, replication={} if problem.is_noisy else None, seed=seed)
    size = SCENARIOS_PER_FACTOR * max(problem.factor_count, 2)
    design = {"method": "latin_hypercube", "scenarios": size}
    rehearsal = Rehearsal(study, TypeAdapter(AnyMethod).validate_python(design))
    rehearsal.finish(problem.simulator)
    data = collect(study, rehearsal.history, study.responses[0])
    options = TypeAdapter(AnyMetamodel).validate_python({"kind": kind})
    fit = options.fit(study, data)
    predictor = options.restore(study, fit.parameters)
    return FittedMetamodel(study, predictor, fit.diagnostics.verdict, data)


def sobol_totals(model, problem, truth) -> Iterator[Interval]:
    found = measure_sensitivity(model, SensitivityRequest())
    for index, total in zip(found.indices, truth.totals, strict=True):
        yield Interval("Sobol total", index.total, index.total_ci_low, index.total_ci_high, total)


def main_effects(model, problem, truth) -> Iterator[Interval]:
    found = trace_main_effects(model, MainEffectsRequest(grid_points=5))
    for column, curve in enumerate(found.curves):
        points = truth.points[:8192].copy()
        for value, *rest in zip(curve.values, curve.mean, curve.ci_low, curve.ci_high, strict=True):
            points[:, column] = value
            yield Interval("main effect", *rest, problem.mean(points).mean(), truth.means.std())


def risks(model, problem, truth) -> Iterator[Interval]:
    means, unit = truth.means, truth.means.std()
    thresholds = np.quantile(means, [0.9, 0.99]).tolist()
    found = analyse_risk(model, RiskRequest(thresholds=thresholds))
    yield Interval("mean", found.mean, found.mean_ci_low, found.mean_ci_high, means.mean(), unit)
    for each in found.quantiles:
        true = np.quantile(means, each.probability)
        yield Interval("quantile", each.value, each.ci_low, each.ci_high, true, unit)
    for label, each in zip(("10%", "1%"), found.exceedances, strict=True):
        quantity = f"{label} exceedance" + ", beyond the data" * each.beyond_data
        true = np.mean(means > each.threshold)
        yield Interval(quantity, each.probability, each.ci_low, each.ci_high, true)


def optima(model, problem, truth) -> Iterator[Interval]:
    for goal in GOALS:
        found = find_optimum(model, OptimumRequest(goal=goal), [])
        stated, unit = (found.predicted, found.ci_low, found.ci_high), truth.means.std()
        there = problem.mean(np.array(list(found.inputs.values())))[0]
        yield Interval("response at the optimum", *stated, there, unit)
        yield Interval("true optimum", *stated, truth.optima[goal], unit)


def robust_choices(model, problem, truth) -> Iterator[Interval]:
    if problem.factor_count < 2:
        return
    found = choose_robustly(model, RobustRequest(goal="minimize", environmental=["x0"]))
    points, unit = truth.points[:8192].copy(), truth.means.std()
    points[:, 1:] = list(found.inputs.values())
    means = problem.mean(points)
    stated = found.mean, found.mean_ci_low, found.mean_ci_high
    yield Interval("robust mean", *stated, means.mean(), unit)
    yield Interval("robust std", found.std, found.std_ci_low, found.std_ci_high, means.std(), unit)


ANALYSES = (sobol_totals, main_effects, risks, optima, robust_choices)


def print_table(intervals: list[Interval]) -> None:
    print("| quantity | intervals | coverage | median width | width / (2 × error), 9th deciles |")
    print("|---|---|---|---|---|")
    for quantity in sorted({each.quantity for each in intervals}):
        own = [each for each in intervals if each.quantity == quantity]
        widths = [each.width for each in own]
        errors = [abs(each.estimate - each.truth) / each.unit for each in own]
        ratio = np.quantile(widths, 0.9, method="lower") / (2 * np.quantile(errors, 0.9))
        coverage = np.mean([each.covers for each in own])
        print(
            f"| {quantity} | {len(own)} | {coverage:.0%} | {np.median(widths):.3f} | {ratio:.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-out", action="store_true", help="not for tuning")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--kind", default="auto")
    arguments = parser.parse_args()

    intervals, seconds, fit_count = [], defaultdict(list), 0
    for problem in synthetic_problems(arguments.held_out):
        models = [fitted(problem, arguments.kind, seed) for seed in range(arguments.seeds)]
        adequate, own = [model for model in models if model.verdict == "adequate"], []
        for model in adequate:
            truth = truth_of(problem.name)
            for analysis in ANALYSES:
                start = time.process_time()
                own += analysis(model, problem, truth)
                seconds[analysis.__name__].append(time.process_time() - start)
        misses = [each.quantity for each in own if not each.covers]
        counts = ", ".join(f"{name} {misses.count(name)}" for name in sorted(set(misses)))
        print(f"{problem.name}: {len(adequate)} adequate; misses: {counts or 'none'}", flush=True)
        intervals, fit_count = intervals + own, fit_count + len(adequate)
    print(f"\n{fit_count} adequate fits\n")
    print_table(intervals)
    print(
        "\nMedian CPU seconds:",
        {name: round(float(np.median(s)), 2) for name, s in seconds.items()},
    )


if __name__ == "__main__":
    main()
