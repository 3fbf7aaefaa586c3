"""Regret of `expected_improvement` beside egobox and Optuna: python -m benchmarks.optimization

Every tool has its default options and the same number of evaluations, one at a time.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

from benchmarks.functions import FUNCTIONS

# The budget and the global minimum.
PROBLEMS = {
    "branin": (25, 0.39788735773),
    "hartmann3": (30, -3.86277978733),
    "hartmann6": (50, -3.32236801142),
}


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


TOOLS = {tool.__name__: tool for tool in (ours, egobox, optuna)}


def measure(tool, problem, seed):
    function, (budget, minimum), outputs = FUNCTIONS[problem], PROBLEMS[problem], []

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
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps finished searches")
    options = parser.parse_args()
    cache, seeds = options.cache, range(options.first_seed, options.first_seed + options.seeds)
    results = json.loads(cache.read_text()) if cache and cache.exists() else {}

    print("problem     tool    evaluations  regret: quartile, median, quartile  CPU seconds")
    for problem in options.problems:
        for tool in options.tools:
            keys = [f"{tool} {problem} {PROBLEMS[problem][0]} {seed}" for seed in seeds]
            for seed, key in zip(seeds, keys, strict=True):
                if key not in results:
                    results[key] = measure(tool, problem, seed)
                    if cache:
                        cache.write_text(json.dumps(results))
            regrets, evaluations, seconds = np.array([list(results[k].values()) for k in keys]).T
            quartiles = " ".join(f"{q:11.3g}" for q in np.quantile(regrets, [0.25, 0.5, 0.75]))
            counts = f"{evaluations.min():.0f} to {evaluations.max():.0f}"
            print(f"{problem:11} {tool:7} {counts:11} {quartiles} {seconds.mean():12.2f}")


if __name__ == "__main__":
    main()
