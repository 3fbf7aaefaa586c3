"""Searches whose optimum lies on a curved border that only the simulator knows.

    python benchmarks/infeasible.py [--seeds 10] [--methods ...] [--problems ...]

The simulator gives no value beyond the border, only the word that the scenario is infeasible. Each
seed turns the objective and moves the region. The gap is a share of the optimum's value, and every
objective is 0 at the middle of the feasible region, so no offset flatters it.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from doeservice.engine.core.schema import Floats
from doeservice.engine.registry import AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study

METHODS = ("expected_improvement", "response_surface")


class Problem(NamedTuple):
    """A response to maximize over [-1, 1] in each factor, and its known maximum."""

    factor_count: int
    response: Callable[[Floats], float]
    is_feasible: Callable[[Floats], bool]
    maximum: float


def plane_on_ball(factor_count: int, power: float, rng: np.random.Generator) -> Problem:
    """A linear response on a ball of a p-norm. Hölder's inequality gives the maximum."""
    middle, slopes = rng.uniform(-0.15, 0.15, factor_count), rng.normal(size=factor_count)
    radius = 0.8
    return Problem(
        factor_count,
        lambda point: float(slopes @ (point - middle)),
        lambda point: bool(np.linalg.norm(point - middle, power) <= radius),
        radius * float(np.linalg.norm(slopes, power / (power - 1))),
    )


PROBLEMS = {
    "disc": partial(plane_on_ball, 2, 2.0),
    "rounded_cube": partial(plane_on_ball, 3, 4.0),
    "ball": partial(plane_on_ball, 4, 2.0),
}


def search(method: str, problem: Problem, seed: int) -> tuple[float, int, int]:
    """The gap to the maximum, and the numbers of feasible and of infeasible scenarios."""
    factors = [{"name": f"x{i}", "low": -1, "high": 1} for i in range(problem.factor_count)]
    study = Study.model_validate({"factors": factors, "responses": [{"name": "y"}], "seed": seed})
    design: AnyMethod = TypeAdapter(AnyMethod).validate_python(
        {"method": method, "goal": "maximize"}
    )
    rehearsal = Rehearsal(study, design)
    findings = rehearsal.finish(
        lambda point, _: problem.response(point) if problem.is_feasible(point) else "outside"
    )
    best = findings.model_dump()["best"]["outputs"]["y"]
    infeasible = sum(scenario.is_infeasible for scenario in rehearsal.history)
    return 1 - best / problem.maximum, len(rehearsal.history) - infeasible, infeasible


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    options = parser.parse_args()
    print("| method | problem | within 2% | median gap | worst gap | feasible | infeasible |")
    print("|---|---|---|---|---|---|---|")
    for method in options.methods:
        for name in options.problems:
            problems = (PROBLEMS[name](np.random.default_rng(n)) for n in range(options.seeds))
            outcomes = [search(method, problem, seed) for seed, problem in enumerate(problems)]
            gaps, feasible, infeasible = np.array(outcomes).T
            print(
                f"| `{method}` | {name} | {(gaps <= 0.02).sum()} of {len(gaps)} | "
                f"{np.median(gaps):.2%} | {gaps.max():.2%} | {feasible.mean():.0f} | "
                f"{infeasible.mean():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
