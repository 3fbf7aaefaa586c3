"""How often what a search says of its best scenario is true, in Monte Carlo.

Run with `python -m benchmarks.search_claims`.
"""

from collections import Counter
from typing import Any

import numpy as np
from scipy.special import expit

from doeservice.engine.core.schema import Floats
from doeservice.engine.history import Run
from doeservice.engine.rehearsal import Rehearsal, Simulator
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.strategies.optimization.base import Best
from doeservice.engine.strategies.pareto.method import Pareto
from doeservice.engine.strategies.response_surface.method import ResponseSurface
from doeservice.engine.study import Study

METHODS = {"response_surface": ResponseSurface, "expected_improvement": ExpectedImprovement}
SQUARE = [{"name": name, "low": 0, "high": 1} for name in ("x0", "x1")]
MAX_FAILURE_PROBABILITY = 0.05
MAX_WAIT = 1.0
SEARCHES = 60


def rehearse(method: str, study: dict[str, Any], **options: Any) -> Rehearsal:
    design = METHODS[method].model_validate({"method": method, **options})
    return Rehearsal(Study.model_validate(study), design)


def best_of(rehearsal: Rehearsal, simulator: Simulator) -> Best:
    best: Best = dict(rehearsal.finish(simulator))["best"]
    return best


def failure_probability(point: Floats) -> float:
    return float(expit(2 - 6 * point[0] - 4 * point[1]))


def limit_a_probability(
    method: str, seed: int, count: int, estimate: str = "proportion", **budget: int
) -> tuple[Best, bool]:
    """The best scenario under a limit on a probability, and whether it truly keeps to the limit."""

    def simulate(point: Floats, run: Run) -> dict[str, float]:
        has_failed = np.random.default_rng(run.seed).random() < failure_probability(point)
        return {"cost": point.sum() + point[0] ** 2, "failed": float(has_failed)}

    responses = [{"name": "cost"}, {"name": "failed", "estimate": estimate}]
    study = {"factors": SQUARE, "responses": responses, "replication": {"count": count}}
    limit = {"response": "failed", "high": MAX_FAILURE_PROBABILITY}
    rehearsal = rehearse(method, study | {"seed": seed}, side_conditions=[limit], **budget)
    best = best_of(rehearsal, simulate)
    point = np.array(list(best.inputs.values()))
    return best, failure_probability(point) <= MAX_FAILURE_PROBABILITY


def mean_wait(point: Floats) -> float:
    return float(np.exp(1.5 - 2 * point[0] - point[1]))


def limit_a_skewed_mean(method: str, seed: int, count: int, **budget: int) -> tuple[Best, bool]:
    """The same for a limit on the mean of an exponential waiting time."""

    def simulate(point: Floats, run: Run) -> dict[str, float]:
        wait = np.random.default_rng(run.seed).exponential(mean_wait(point))
        return {"cost": point @ point, "wait": wait}

    responses = [{"name": "cost"}, {"name": "wait"}]
    study = {"factors": SQUARE, "responses": responses, "replication": {"count": count}}
    limit = {"response": "wait", "high": MAX_WAIT}
    rehearsal = rehearse(method, study | {"seed": seed}, side_conditions=[limit], **budget)
    best = best_of(rehearsal, simulate)
    return best, mean_wait(np.array(list(best.inputs.values()))) <= MAX_WAIT


def limit_a_front(seed: int, seeds: str) -> list[bool]:
    """For each scenario of a front that is said to keep to that limit, whether it truly does."""

    def simulate(point: Floats, run: Run) -> dict[str, float]:
        wait = np.random.default_rng(run.seed).exponential(mean_wait(point))
        return {"a": point[0], "b": point[1], "wait": wait}

    responses = [{"name": name} for name in ("a", "b", "wait")]
    study = {"factors": SQUARE, "responses": responses, "replication": {"seeds": seeds}}
    limit = {"response": "wait", "high": MAX_WAIT}
    design = Pareto(method="pareto", side_conditions=[limit], max_scenarios=20)
    findings = Rehearsal(Study(**study, seed=seed), design).finish(simulate, demand=25)
    return [
        mean_wait(np.array(list(each.inputs.values()))) <= MAX_WAIT
        for each in findings.front
        if each.meets_side_conditions
    ]


def choose_of_ten(seed: int, advantage: float) -> Best:
    """Search ten alternatives with a noise of 3, of which "d" is better by `advantage`."""

    def simulate(point: Floats, run: Run) -> float:
        return float(3 * np.random.default_rng(run.seed).normal() - advantage * (point[0] == 3))

    study = {"factors": [{"name": "rule", "levels": [*"abcdefghij"]}], "replication": {}}
    return best_of(rehearse("expected_improvement", study | {"seed": seed}), simulate)


def main() -> None:
    print(
        "| limit on | method | searches | met | not shown | broken | truly broken | wrongly met |"
    )
    for name, problem, count in (
        ("a probability", limit_a_probability, 20),
        ("a skewed mean", limit_a_skewed_mean, 5),
    ):
        for method, size in (("response_surface", 60), ("expected_improvement", 25)):
            seeds = range(100, 100 + SEARCHES)
            found = [problem(method, seed, count, max_scenarios=size) for seed in seeds]
            statuses = Counter(best.side_conditions[0].status for best, _ in found)
            broken = [best.meets_side_conditions for best, is_kept in found if not is_kept]
            counts = [statuses[each] for each in ("met", "not_shown", "broken")]
            print("", name, method, SEARCHES, *counts, len(broken), sum(broken), "", sep=" | ")
    for seeds in ("independent", "common"):
        fronts = [limit_a_front(seed, seeds) for seed in range(100, 100 + SEARCHES)]
        met, wrong = sum(map(bool, fronts)), sum(not all(front) for front in fronts)
        print(f"Of {SEARCHES} fronts with {seeds} seeds, {met} are met, {wrong} of them wrongly.")
    for advantage in (1, 4):
        bests = [choose_of_ten(seed, advantage) for seed in range(100, 140)]
        stated = np.mean([best.probability_best or 0.0 for best in bests])
        right = np.mean([best.inputs["rule"] == "d" for best in bests])
        print(f"One of ten is better by {advantage}: stated {stated:.0%}, right {right:.0%}.")


if __name__ == "__main__":
    main()
