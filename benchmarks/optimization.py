"""Regret of `expected_improvement` beside its peers: python -m benchmarks.optimization [--large]

Every tool has the same number of evaluations, one at a time. `--large`
takes the problems with many factors, and one whose budget is long enough for restarts.
"""

import argparse
import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import ortho_group

from benchmarks.functions import FUNCTIONS, Function


class Problem(NamedTuple):
    function: Function
    budget: int
    minimum: float


def _problem(name, bounds, factor_count, formula, budget, minimum=0.0):
    """`formula` takes the points as one array (n, k)."""
    function = Function(name, [bounds] * factor_count, lambda *x: formula(np.column_stack(x)))
    return {name: Problem(function, budget, minimum)}


def _off_centre(points):
    """Points of the unit cube, measured from one that is neither its centre nor on a diagonal."""
    return points - np.random.default_rng(0).uniform(0.15, 0.85, points.shape[1])


def _rotated_ellipsoid(points):
    rotation = ortho_group.rvs(points.shape[1], random_state=0)
    return np.square(_off_centre(points) @ rotation) @ np.geomspace(1, 100, points.shape[1])


def _shifted_ackley(points):
    return FUNCTIONS["ackley"](20 * _off_centre(points))


def _styblinski_tang(points):
    return (points**4 - 16 * points**2 + 5 * points).sum(axis=1) / 2


def _walls(points):
    return (points + 1 / points).sum(axis=1)


_HARTMANN6 = Problem(FUNCTIONS["hartmann6"], 50, -3.32236801142)
SMALL = {
    "branin": Problem(FUNCTIONS["branin"], 25, 0.39788735773),
    "hartmann3": Problem(FUNCTIONS["hartmann3"], 30, -3.86277978733),
    "hartmann6": _HARTMANN6,
}
LARGE = {
    # These three had no part in the tuning.
    **_problem("styblinski_tang10", (-5, 5), 10, _styblinski_tang, 120, -391.661657),
    **_problem("ackley20", (0, 1), 20, _shifted_ackley, 150),
    **_problem("ellipsoid30", (0, 1), 30, _rotated_ellipsoid, 200),
    **_problem("walls10", (0.01, 10), 10, _walls, 90, 20),
    **_problem(
        "hartmann6_in_50",
        (0, 1),
        50,
        lambda x: _HARTMANN6.function(x[:, 3::8]),
        150,
        _HARTMANN6.minimum,
    ),
    "hartmann6_long": _HARTMANN6._replace(budget=120),
}
PROBLEMS = SMALL | LARGE


def ours(function, evaluate, budget, seed):
    from doeservice.engine.rehearsal import Rehearsal
    from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
    from doeservice.engine.study import Study

    method = ExpectedImprovement(method="expected_improvement", max_scenarios=budget)
    Rehearsal(Study(factors=function.factors, seed=seed), method).finish(
        lambda point, run: evaluate(point)
    )


def egobox(function, evaluate, budget, seed):
    from egobox import Egor

    # Its default pilot counts against the budget.
    pilot = max(function.factor_count + 1, 5)
    Egor([[float(low), float(high)] for low, high in function.bounds]).minimize(
        lambda points: np.array([[evaluate(point)] for point in points]),
        max_iters=budget - pilot,
        seed=seed,
    )


def optuna(function, evaluate, budget, seed):
    from optuna import create_study, logging, samplers

    def objective(trial):
        return evaluate([trial.suggest_float(**factor) for factor in function.factors])

    logging.set_verbosity(logging.ERROR)
    create_study(sampler=samplers.TPESampler(seed=seed)).optimize(objective, n_trials=budget)


def cobyqa(function, evaluate, budget, seed):
    """SciPy's local trust-region solver. It starts at the centre, as our pilot does."""
    start = np.mean(function.bounds, axis=1)
    options = {"maxfev": budget, "scale": True, "initial_tr_radius": 0.4}
    minimize(evaluate, start, method="COBYQA", bounds=function.bounds, options=options)


TOOLS = {tool.__name__: tool for tool in (ours, egobox, optuna, cobyqa)}


def measure(tool, problem, seed):
    (function, budget, minimum), outputs = PROBLEMS[problem], []

    def evaluate(point):
        outputs.append(float(function([point])[0]))
        return outputs[-1]

    started = time.process_time()
    TOOLS[tool](function, evaluate, budget, seed)
    return {
        "regret": min(outputs[:budget]) - minimum,
        "evaluations": len(outputs),
        "seconds": time.process_time() - started,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps finished searches")
    options = parser.parse_args()
    cache, seeds = options.cache, range(options.first_seed, options.first_seed + options.seeds)
    results = json.loads(cache.read_text()) if cache and cache.exists() else {}

    print("problem           tool    evaluations  regret: quartile, median, quartile  CPU seconds")
    for problem in options.problems or (LARGE if options.large else SMALL):
        for tool in options.tools:
            keys = [f"{tool} {problem} {PROBLEMS[problem].budget} {seed}" for seed in seeds]
            for seed, key in zip(seeds, keys, strict=True):
                if key not in results:
                    results[key] = measure(tool, problem, seed)
                    if cache:
                        cache.write_text(json.dumps(results))
            regrets, evaluations, seconds = np.array([list(results[k].values()) for k in keys]).T
            quartiles = " ".join(f"{q:11.3g}" for q in np.quantile(regrets, [0.25, 0.5, 0.75]))
            counts = f"{evaluations.min():.0f} to {evaluations.max():.0f}"
            print(f"{problem:17} {tool:7} {counts:11} {quartiles} {seconds.mean():12.2f}")


if __name__ == "__main__":
    main()
