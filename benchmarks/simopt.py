"""Searches on SimOpt's problems, with only `max_runs` set: python -m benchmarks.simopt

It needs `simoptlib` 1.2.4, which is not among the project's dependencies. Every search has SimOpt's
budget and common seeds. Its best scenario is judged on seeds that no search has had. The gap is 0
at the best known solution and 1 at SimOpt's initial one, which the searches are not told.
"""

import argparse
import importlib
import os
import time
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.strategies.response_surface.method import ResponseSurface
from doeservice.engine.study import Study

METHODS = {"expected_improvement": ExpectedImprovement, "response_surface": ResponseSurface}


class Problem(NamedTuple):
    # The module in `simopt.models`, and the class in it.
    source: str
    low: float
    high: float
    judging_runs: int
    # From the model's formulas, or from a local optimization on the judging seeds (`--polish`).
    best_known: tuple
    # The coefficients and the upper limit of each linear constraint.
    constraints: tuple = ()


PROBLEMS = {
    "CNTNEWS-1": Problem("cntnv.CntNVMaxProfit", 0, 1, 4000, (0.1878,)),
    "PARAMESTI-1": Problem("paramesti.ParamEstiMaxLogLik", 0.1, 10, 4000, (2, 5)),
    "SSCONT-1": Problem("sscont.SSContMinCost", 0, 2000, 500, (586.8, 146.3)),
    "IRONORECONT-1": Problem("ironore.IronOreMaxRevCnt", 0, 300, 200, (100, 100, 85)),
    "FACSIZE-2": Problem(
        "facilitysizing.FacilitySizingMaxService",
        0,
        300,
        4000,
        (164.119, 163.188, 172.692),
        (((1, 1, 1), 500),),
    ),
    "DYNAMNEWS-1": Problem(
        "dynamnews.DynamNewsMaxProfit", 0.001, 10, 300, (0.001,) * 6 + (5.001,) * 4
    ),
    "SAN-1": Problem(
        "san.SANLongestPath",
        0.01,
        10,
        1000,
        (1.05, 1.99, 1.67, 1.14, 2.14, 1.51, 1.34, 1.55, 1.59, 1.47, 1.23, 1.53, 1.23),
    ),
    # These three had no part in the tuning.
    "MM1-1": Problem("mm1queue.MM1MinMeanSojournTime", 0.1, 10, 100, (2.8132427574090055,)),
    "RMITD-1": Problem(
        "rmitd.RMITDMaxRevenue",
        0,
        200,
        4000,
        (71.695, 19.784, 0),
        (((-1, 1, 0), 0), ((0, -1, 1), 0)),
    ),
    "AMBULANCE-1": Problem(
        "ambulance.AmbulanceMinAvgResponse", 0, 20, 150, (16.054, 17.51, 16.425, 11.813)
    ),
}


@cache
def simopt_problem(name):
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")
    module, class_name = PROBLEMS[name].source.split(".")
    return getattr(importlib.import_module(f"simopt.models.{module}"), class_name)()


def losses(name, point, stream, seed, count=1):
    """The outputs of successive replications, signed so that lower is better."""
    problem = simopt_problem(name)
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    solution = Solution(tuple(map(float, point)), problem)
    indices = [[stream, substream, seed] for substream in range(problem.model.n_rngs)]
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=index) for index in indices], copy=False)
    problem.simulate(solution, count)
    return -problem.minmax[0] * solution.objectives[:, 0]


@cache
def judged_loss(name, point):
    return float(losses(name, point, 1, 0, PROBLEMS[name].judging_runs).mean())


def gap(name, point):
    best = judged_loss(name, PROBLEMS[name].best_known)
    initial = judged_loss(name, simopt_problem(name).factors["initial_solution"])
    return (judged_loss(name, point) - best) / (initial - best)


def search(name, method, seed):
    """The best point that one search finds."""
    problem, names = PROBLEMS[name], [f"x{column}" for column in range(simopt_problem(name).dim)]
    study = Study(
        factors=[{"name": each, "low": problem.low, "high": problem.high} for each in names],
        constraints=[
            {"coefficients": {n: c for n, c in zip(names, row, strict=True) if c}, "high": high}
            for row, high in problem.constraints
        ],
        replication={"seeds": "common"},
        seed=seed,
    )
    options = METHODS[method](method=method, max_runs=simopt_problem(name).factors["budget"])
    findings = Rehearsal(study, options).finish(lambda x, run: losses(name, x, 0, run.seed)[0])
    return tuple(findings.best.inputs.values())


def astrodf(name, count):
    """The points that SimOpt's best solver ends at. It starts at SimOpt's initial solution."""
    problem = simopt_problem(name)
    from simopt.experiment.run_solver import run_solver
    from simopt.solvers.astrodf import ASTRODF

    steps, _ = run_solver(ASTRODF(), problem, count, n_jobs=1)
    return [tuple(point) for point in steps.groupby("mrep")["solution"].last()]


def polish(name, evaluations):
    """Improve the best known solution on the judging seeds, which can only widen the gaps."""
    problem = PROBLEMS[name]
    return minimize(
        lambda point: judged_loss(name, tuple(point)),
        problem.best_known,
        method="COBYQA",
        bounds=[(problem.low, problem.high)] * len(problem.best_known),
        constraints=[LinearConstraint(row, ub=high) for row, high in problem.constraints],
        options={"maxfev": evaluations, "initial_tr_radius": (problem.high - problem.low) / 30},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=[*METHODS, "astrodf"], default="expected_improvement")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--polish", type=int, metavar="EVALUATIONS", help=polish.__doc__)
    parser.add_argument("--verbose", action="store_true", help="print every search's best point")
    options = parser.parse_args()
    for name in options.problems:
        if options.polish:
            found = polish(name, options.polish)
            print(name, found.x.round(3).tolist(), found.fun, flush=True)
            continue
        if options.method == "astrodf" and PROBLEMS[name].constraints:
            print(f"{name:14} has constraints, which ASTRO-DF does not take")
            continue
        started = time.process_time()
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        if options.method == "astrodf":
            points = astrodf(name, options.seeds)
        else:
            points = [search(name, options.method, seed) for seed in seeds]
        seconds = (time.process_time() - started) / len(points)
        gaps = [gap(name, point) for point in points]
        for point in points if options.verbose else ():
            print(" ", np.round(point, 3).tolist(), judged_loss(name, point))
        print(
            f"{name:14} mean gap {np.mean(gaps):.3f}, largest {max(gaps):.3f}, "
            f"{seconds:.1f} CPU seconds a search",
            flush=True,
        )


if __name__ == "__main__":
    main()
