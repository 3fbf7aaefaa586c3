"""python -m benchmarks.curves [--tables accuracy coverage verdicts screening memory] [--scale 1]

The metamodel of a series beside a separate Kriging model at each place, the coverage of its band,
the screening of a series, and the memory that a year of hourly values takes in a running service.
Held-out problems come first. Times are CPU seconds.
"""

import argparse
from collections import Counter
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from scipy.stats import qmc

from benchmarks import testbed
from benchmarks.curve_problems import PROBLEMS, TIMES
from benchmarks.series import Usage, running
from benchmarks.tables import header, row
from doeservice import Client
from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.curves.fit import fit_series
from doeservice.engine.metamodels.curves.predictor import CurvePredictor
from doeservice.engine.metamodels.curves.runs import CurveRuns
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.metamodels.validation.verdict import TOLERANCE
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.screening.method import Screening
from doeservice.engine.study import Study
from tests.support.server import Server

KRIGING = KrigingOptions(kind="kriging")
SCENARIOS, TEST_POINTS = 60, 300
CONDITIONS = ("exact", "20 runs", "gaps", "cut short", "noise", "common seeds")


def unit_factors(count):
    return [{"name": f"x{number}", "low": 0, "high": 1} for number in range(count)]


def study_of(problem, **more):
    response = {"name": "y", "index": problem.places.tolist(), "low": problem.low}
    fields = {"factors": unit_factors(problem.factor_count), "responses": [response], "seed": 1}
    return Study.model_validate(fields | more)


@cache
def simulated(name, seed, count):
    problem = next(each for each in PROBLEMS if each.name == name)
    points = qmc.LatinHypercube(problem.factor_count, seed=seed).random(count)
    return points, problem.curves(points)


def truth(problem):
    return simulated(problem.name, 10**6, TEST_POINTS)


def fitted(study, points, curves, seeds=None, **options):
    """The fit and its predictor, from curves (n, replications, m) with their seeds."""
    scenarios = []
    for number, (point, own) in enumerate(zip(points, curves, strict=True), start=1):
        streams = seeds or range(100 * number, 100 * number + len(own))
        runs = [
            Run(position + 1, "completed", {}, stream, series={"y": own[position]})
            for position, stream in enumerate(streams)
        ]
        scenarios.append(Scenario(number, str(number), point, runs))
    runs = CurveRuns.collect(study, scenarios, study.responses[0])
    fit = fit_series(KRIGING.model_copy(update=options), study, runs)
    return fit, CurvePredictor.restore(study, "y", fit.parameters)


def separate_predictions(problem, points, curves, new_points):
    """By the default Kriging model of each place, with its own transform; and the time to fit."""
    study = study_of(problem, responses=[{"name": "y", "low": problem.low}])
    predictions, seconds = [], 0.0
    for values in curves.T:
        scenarios = [
            Scenario(number, str(number), point, [Run(1, "completed", {"y": value})])
            for number, (point, value) in enumerate(zip(points, values, strict=True), start=1)
        ]
        data, start = collect(study, scenarios, study.responses[0]), process_time()
        fit = KRIGING.model_copy(update={"outliers": "keep"}).fit(study, data)
        seconds += process_time() - start
        predictions.append(KRIGING.restore(study, fit.parameters).means(new_points))
    return np.column_stack(predictions), seconds


def relative_error(predicted, curves):
    return float(np.sqrt(np.nanmean(np.square(predicted - curves)) / curves.var(axis=0).mean()))


def label(problem):
    return problem.name + " (held out)" * problem.held_out


def accuracy(scale):
    comparison = "separate fits", "ratio"
    header("problem", "transforms", "error, %", *comparison, "seconds", *comparison)
    for problem in PROBLEMS:
        new_points, new_curves = truth(problem)
        results, transforms = [], []
        for seed in range(max(round(2 * scale), 1)):
            points, curves = simulated(problem.name, 100 + seed, SCENARIOS)
            start = process_time()
            _, predictor = fitted(study_of(problem), points, curves[:, None])
            seconds = process_time() - start
            transforms.append(predictor.transform.name)
            separate, separate_seconds = separate_predictions(problem, points, curves, new_points)
            errors = (
                relative_error(each, new_curves) for each in (predictor.means(new_points), separate)
            )
            results.append([*(100 * error for error in errors), seconds, separate_seconds])
        ours, theirs, seconds, their_seconds = np.mean(results, axis=0).tolist()
        row(
            label(problem),
            ", ".join(transforms),
            ours,
            theirs,
            ours / theirs,
            seconds,
            their_seconds,
            seconds / their_seconds,
        )


def under(condition, problem, seed):
    """The fit and its predictor under one of the `CONDITIONS`."""
    points, curves = simulated(
        problem.name, 100 + seed, 20 if condition == "20 runs" else SCENARIOS
    )
    rng, curves, study, seeds = np.random.default_rng(seed), curves[:, None].copy(), {}, None
    size, width = np.sqrt(curves.var(axis=0).mean()), curves.shape[-1]
    if condition == "gaps":
        curves[rng.random(curves.shape) < 0.15] = np.nan
    elif condition == "cut short":
        for curve in curves[::3, 0]:
            curve[rng.integers(width // 5, width) :] = np.nan
    elif condition == "noise":
        study = {"replication": {"count": 3, "seeds": "independent"}}
        # Skewed noise that grows with the curve, so that a bound of 0 stays a bound.
        stds = 0.3 * size * np.sqrt(np.abs(curves) / np.abs(curves).mean())
        curves = curves + stds * (rng.gamma(4, 0.5, (len(curves), 3, width)) - 2)
    elif condition == "common seeds":
        study, seeds = {"replication": {"count": 4, "seeds": "common"}}, [1, 2, 3, 4]
        walks = np.cumsum(rng.normal(size=(len(curves) + 1, 4, width)), axis=2) / np.sqrt(width)
        curves = curves + 0.3 * size * (walks[0] + 0.5 * walks[1:])
    return fitted(study_of(problem, **study), points, curves, seeds)


@cache
def outcome(name, condition, seed):
    """The share that the 95% band covers where the curves differ, the error and the verdict."""
    problem = next(each for each in PROBLEMS if each.name == name)
    (fit, predictor), (points, curves) = under(condition, problem, seed), truth(problem)
    band, stds = predictor.predict(points, 0.95), curves.std(axis=0)
    is_covered = (band.ci_low <= curves) & (curves <= band.ci_high)
    coverage = is_covered[:, stds > 0.01 * np.sqrt(np.mean(stds**2))].mean()
    return coverage, relative_error(band.mean, curves), fit.diagnostics.verdict


def seeds_at(scale):
    return range(max(round(4 * scale), 2))


def coverage(scale):
    header("problem", *CONDITIONS)
    for problem in PROBLEMS:
        shares = np.array(
            [
                [outcome(problem.name, each, seed)[0] for seed in seeds_at(scale)]
                for each in CONDITIONS
            ]
        )
        errors = shares.std(axis=1, ddof=1) / np.sqrt(shares.shape[1])
        pairs = zip(100 * shares.mean(axis=1), 100 * errors, strict=True)
        row(label(problem), *(f"{mean:.1f} ± {error:.1f}" for mean, error in pairs))


def verdicts(scale):
    """Of the same fits as `coverage`, by whether their true error is within the tolerance."""
    names = ("adequate", "unknown", "inadequate")
    header("problem", "good fits: " + names[0], *names[1:], "poor fits: " + names[0], *names[1:])
    for problem in PROBLEMS:
        fits = [
            outcome(problem.name, each, seed) for each in CONDITIONS for seed in seeds_at(scale)
        ]
        counts = Counter((error <= TOLERANCE, verdict) for _, error, verdict in fits)
        row(label(problem), *(counts[is_good, name] for is_good in (True, False) for name in names))


def screened(factors, simulate, seed, index, study=None, **options):
    """The listed factors' positions, and the number of runs."""
    fields = {"factors": factors, "responses": [{"name": "y", "index": list(index)}], "seed": seed}
    method = Screening(method="screening", **options)
    rehearsal = Rehearsal(Study.model_validate(fields | (study or {})), method)
    listed = {rehearsal.study.space.columns[e.factor] for e in rehearsal.finish(simulate).important}
    return listed, sum(len(scenario.runs) for scenario in rehearsal.history)


def screening(scale):
    """Three factors are at `critical` and three at `threshold`: a shift, a shape and one value."""
    header("noise", "studies", "false alarms, %", "found, %", "inert factors listed", "runs")
    shapes = np.array([TIMES**0, np.cos(2 * np.pi * TIMES), np.arange(len(TIMES)) == 140])
    noises = {
        "σ = 1 at each place": lambda rng: rng.normal(size=len(TIMES)),
        "a random walk to σ = 1": lambda rng: (
            np.cumsum(rng.normal(size=len(TIMES))) / len(TIMES) ** 0.5
        ),
        "skewed, σ from 0 to 1": lambda rng: TIMES * (rng.exponential(size=len(TIMES)) - 1),
    }
    for title, noise in noises.items():

        def simulate(x, run, noise=noise):
            return (2 * x[:3] + x[3:6]) @ shapes + noise(np.random.default_rng(run.seed))

        studies = [
            screened(unit_factors(30), simulate, seed, TIMES, {"replication": {}}, threshold=1.0)
            for seed in range(round(30 * scale))
        ]
        found, alarms, inert = (
            float(np.mean([len(listed & set(wanted)) for listed, _ in studies]))
            for wanted in (range(3), range(3, 6), range(6, 30))
        )
        runs = float(np.mean([count for _, count in studies]))
        row(title, len(studies), 100 * alarms / 3, 100 * found / 3, inert, runs)

    header("hydrograph", "factors", "at `critical`", "studies that miss one", "listed", "runs")
    for problem in sorted(testbed.screening_problems(), key=lambda each: not each.held_out):
        if problem.simulator == "swmm":
            _screen_hydrograph(problem, max(round(2 * scale), 1))


def _screen_hydrograph(problem, study_count):
    """The truth is a regression on 512 corners. `critical` is a third of the largest effect."""
    corners = qmc.Sobol(len(problem.factors), seed=0).random(512).round()
    points = problem.low + corners * (problem.high - problem.low)
    curves = np.array([testbed.hydrograph(problem, point) for point in points])
    matrix = np.column_stack([corners, np.ones(len(corners))])
    effects = np.abs(np.linalg.lstsq(matrix, curves)[0][:-1]).max(axis=1)
    critical = float(effects.max() / 3)
    studies = [
        screened(
            problem.factors,
            lambda x, run: testbed.hydrograph(problem, x),
            seed,
            testbed.HYDROGRAPH_MINUTES.tolist(),
            critical=critical,
        )
        for seed in range(study_count)
    ]
    large = set(np.flatnonzero(effects >= critical).tolist())
    missed = sum(not large <= listed for listed, _ in studies)
    listed, runs = np.mean([(len(listed), runs) for listed, runs in studies], axis=0).tolist()
    row(label(problem), len(problem.factors), len(large), f"{missed}/{study_count}", listed, runs)


def memory(scale):
    """A drifting daily peak needs the most components that a model may have."""
    hours, runs = np.arange(8_760), round(1_000 * scale)

    def load(x0, x1, x2, x3):
        season = (0.2 + x0) * np.cos(2 * np.pi * (hours / 8_760 + 0.3 * x1))
        return np.exp(season + (0.5 + x2) * np.sin(2 * np.pi * (hours / 24 + 0.5 * x3)))

    header("step", "server CPU seconds", "server MB")
    with TemporaryDirectory(prefix="doe-curves-") as name:
        server = Server(f"sqlite:///{name}/doe.db", Path(name))
        with Client(server.url) as client, running(server):
            experiment = client.create(
                factors=unit_factors(4),
                responses=[{"name": "load", "index": hours.tolist(), "low": 0}],
                design={"method": "latin_hypercube", "scenarios": runs, "criterion": "random"},
            )
            experiment.run(lambda **inputs: load(**inputs), quiet=True)

            def show(model):
                path = f"/dashboard/metamodels/{model.id}"
                client.request("GET", path)
                client.request("GET", f"{path}/sensitivity")
                client.request("POST", f"{path}/profile", json={"factors": ["x0"]})

            with Usage(server.process.pid) as usage:
                model = experiment.fit()
            count = len(model.details["curve"]["components"])
            transform = (model.details["curve"]["transform"] or {"name": "none"})["name"]
            row(
                f"fit, with {count} components and transform {transform}",
                usage.seconds,
                usage.megabytes,
            )
            for title, step in {
                "predict a curve": lambda: model.predict(
                    dict.fromkeys(experiment.input_names, 0.5)
                ),
                "show its page": lambda: show(model),
                "write the report": lambda: client.request("GET", f"{experiment.path}/report"),
            }.items():
                with Usage(server.process.pid) as usage:
                    step()
                row(title, usage.seconds, usage.megabytes)


TABLES = {each.__name__: each for each in (accuracy, coverage, verdicts, screening, memory)}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--scale", type=float, default=1.0, help="Multiplies the studies or runs.")
    arguments = parser.parse_args()
    for name in arguments.tables:
        TABLES[name](arguments.scale)


if __name__ == "__main__":
    main()
