"""How well `calibration` fits measurements beside DFO-LS, and whether its intervals are right.

    python -m benchmarks.calibration exact [--studies 10]
    python -m benchmarks.calibration misfit [--studies 10] [--problems ...] [--workers 1]
    python -m benchmarks.calibration coverage [--studies 40] [--problems ...] [--errors ...]
    python -m benchmarks.calibration faults [--studies 20] [--problems ...]

Each study draws true parameters from the middle 80% of the ranges, and new measurement errors.
Both methods get ten runs for each parameter, and `exact` gives the spill model 30. The noise floor
is the root mean square error of the true parameters. DFO-LS starts at the centre, with its defaults
for a deterministic simulator, and gets the mean of as many replications as ours for a random one.
`faults` adds a factor that the simulator ignores, and then a measured bump that it lacks.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import tables
from benchmarks.calibration_problems import PROBLEMS, autocorrelated
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.calibration.method import Calibration
from doeservice.engine.study import Study

RUNS_PER_PARAMETER = 10
ERRORS = ("stated", "estimated", "correlated", "proportional")


def true_values(problem, point):
    """What the simulator gives on average."""
    seeds = range(10**6, 10**6 + (400 if problem.replications else 1))
    return np.mean([problem.values(point, seed) for seed in seeds], axis=0)


def measure(problem, seed, errors="stated"):
    """True parameters (k,), their outputs (m,), and measurements (m,) of those."""
    rng = np.random.default_rng(seed)
    truth = problem.low + rng.uniform(0.1, 0.9, len(problem.low)) * (problem.high - problem.low)
    exact = true_values(problem, truth)
    noise = autocorrelated(len(exact), 0.8 if errors == "correlated" else 0, rng)
    if errors == "proportional":
        noise *= 0.1 + np.abs(exact) / np.abs(exact).mean()
    return truth, exact, exact + problem.noise * noise


def calibrate(problem, measured, std_error, budget, seed, workers):
    replication = {"count": problem.replications} if problem.replications else None
    fields = {"factors": problem.factors, "responses": problem.responses}
    study = Study.model_validate(fields | {"seed": seed, "replication": replication})
    options = {"targets": problem.targets(measured, std_error), "max_scenarios": budget}
    rehearsal = Rehearsal(study, Calibration.model_validate({"method": "calibration"} | options))
    demand = workers * (problem.replications or 1)
    return rehearsal.finish(lambda point, run: problem.model(point, run.seed), demand)


def best_point(findings):
    return np.array(list(findings.best.inputs.values()))


def intervals(findings):
    return np.transpose([(each.ci_low, each.ci_high) for each in findings.parameters])


def dfo_ls(problem, measured, budget, seed):
    import dfols

    rng, count = np.random.default_rng(seed), problem.replications or 1

    def residuals(point):
        runs = [problem.values(point, rng.integers(2**31)) for _ in range(count)]
        return np.mean(runs, axis=0) - measured

    bounds = problem.low, problem.high
    options = {"maxfun": budget, "scaling_within_bounds": True, "objfun_has_noise": count > 1}
    return dfols.solve(residuals, np.mean(bounds, axis=0), bounds=bounds, **options).x


def exact(arguments):
    problem, errors = PROBLEMS["spill"], []
    for seed in range(arguments.studies):
        truth, measured, _ = measure(problem, seed)
        ours = best_point(calibrate(problem, measured, None, 30, seed, arguments.workers))
        points = np.array([ours, dfo_ls(problem, measured, 30, seed)])
        errors.append((np.abs(points - truth) / (problem.high - problem.low)).max(axis=1))
    tables.header("worst parameter's error, as a share of its range", "median", "largest")
    for name, column in zip(("ours", "DFO-LS"), np.transpose(errors), strict=True):
        tables.row(name, np.median(column), column.max())


def misfit(arguments):
    titles = "ours: median", "largest", "DFO-LS: median", "largest", "covered", "CPU s a study"
    tables.header("misfit over the noise floor", *titles)
    for problem in map(PROBLEMS.get, arguments.problems):
        budget, ratios, seconds = RUNS_PER_PARAMETER * len(problem.factors), [], 0.0
        covered = []
        for seed in range(arguments.studies):
            truth, outputs, measured = measure(problem, seed)
            start = time.process_time()
            findings = calibrate(problem, measured, None, budget, seed, arguments.workers)
            seconds += time.process_time() - start
            low, high = intervals(findings)
            covered.append((low <= truth) & (truth <= high))
            points = best_point(findings), dfo_ls(problem, measured, budget, seed)
            fitted = np.array(list(map(partial(true_values, problem), points)))
            floor = np.linalg.norm(outputs - measured)
            ratios.append(np.linalg.norm(fitted - measured, axis=1) / floor)
        cells = [f"{f(column):.3f}" for column in np.transpose(ratios) for f in (np.median, max)]
        tables.row(label(problem), *cells, np.mean(covered), seconds / arguments.studies)


def coverage(arguments):
    titles = "covered", "least for a parameter", "median width over range", "called wrong"
    tables.header("problem", "errors", *titles)
    for problem in map(PROBLEMS.get, arguments.problems):
        for errors in arguments.errors:
            covered, widths, alarms = [], [], []
            for seed in range(arguments.studies):
                truth, _, measured = measure(problem, seed, errors)
                std_error = problem.noise if errors == "stated" else None
                budget = RUNS_PER_PARAMETER * len(truth)
                findings = calibrate(problem, measured, std_error, budget, seed, arguments.workers)
                low, high = intervals(findings)
                covered.append((low <= truth) & (truth <= high))
                widths.append((high - low) / (problem.high - problem.low))
                alarms.append(findings.match in ("mismatch", "systematic"))
            shares = np.mean(covered), np.mean(covered, axis=0).min()
            tables.row(label(problem), errors, *shares, np.median(widths), np.mean(alarms))


def faults(arguments):
    titles = "idle factor's least width over range", "bump flagged: std_error stated", "estimated"
    tables.header("problem", *titles)
    for problem in map(PROBLEMS.get, arguments.problems):
        with_idle = replace(
            problem,
            factors=[*problem.factors, {"name": "idle", "low": 0, "high": 1}],
            model=lambda point, seed, model=problem.model: model(point[:-1], seed),
        )
        widths, flags = [], []
        for seed in range(arguments.studies):
            truth, _, measured = measure(problem, seed)
            fixed = RUNS_PER_PARAMETER * (len(truth) + 1), seed, arguments.workers
            idle = calibrate(with_idle, measured, None, *fixed).parameters[-1]
            widths.append(idle.ci_high - idle.ci_low)
            # It is six standard errors high, and covers about a tenth of the values.
            bump = 6 * problem.noise * np.exp(-np.square(np.linspace(-12, 8, len(measured))))
            both = (calibrate(problem, measured + bump, s, *fixed) for s in (problem.noise, None))
            flags.append([each.match in ("mismatch", "systematic") for each in both])
        tables.row(label(problem), min(widths), *np.mean(flags, axis=0))


def label(problem):
    return problem.name + (" (held out)" if problem.held_out else "")


def main():
    measures = {each.__name__: each for each in (exact, misfit, coverage, faults)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--studies", type=int, default=10)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--errors", nargs="+", choices=ERRORS, default=["stated"])
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    measures[arguments.measure](arguments)


if __name__ == "__main__":
    main()
