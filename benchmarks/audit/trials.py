"""One trial of the audit: run a design, fit it by default, and compare the fit with the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy.stats import norm

from benchmarks import testbed
from benchmarks.audit.problems import SyntheticProblem, synthetic_problems
from doeservice.engine.data import ResponseData, collect
from doeservice.engine.registry import AnyMetamodel, AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study

CONFIDENCE = 0.95
SCENARIOS_PER_FACTOR = (5, 10, 20)
_TEST_POINTS = 2000


@dataclass(frozen=True)
class Trial:
    """One response's data from one design, and its true means at m test points."""

    name: str
    study: Study
    data: ResponseData
    points: np.ndarray  # (m, k)
    means: np.ndarray  # (m,)
    std_errors: np.ndarray  # (m,) of the means; above 0 where they were themselves simulated


class Outcome(NamedTuple):
    name: str
    is_noisy: bool
    kind: str
    verdict: str
    error: float  # the true RMSE over the true standard deviation
    coverage: float


def trials(held_out: bool, seeds: range) -> Iterator[Trial]:
    """Latin hypercubes of each size for each problem. Simulators that are missing are skipped."""
    real = [each for each in testbed.metamodel_problems(held_out) if each.is_installed]
    for problem in [*synthetic_problems(held_out), *real]:
        run = _synthetic_trials if isinstance(problem, SyntheticProblem) else _real_trials
        for per_factor in SCENARIOS_PER_FACTOR:
            for seed in seeds:
                size = per_factor * max(len(problem.factors), 2)
                yield from run(problem, size, 1000 * seed + per_factor)


def outcome_of(trial: Trial, kind: str) -> Outcome:
    options = TypeAdapter(AnyMetamodel).validate_python({"kind": kind})
    fit = options.fit(trial.study, trial.data)
    predicted = options.restore(trial.study, fit.parameters).predict(trial.points, CONFIDENCE)
    is_noisy = trial.study.replication is not None
    return Outcome(trial.name, is_noisy, kind, fit.diagnostics.verdict, *score(trial, predicted))


def score(trial: Trial, predicted) -> tuple[float, float]:
    """The relative error and the coverage, with the test set's own sampling error allowed for."""
    errors, own_variance = trial.means - predicted.mean, np.mean(trial.std_errors**2)
    relative_mse = (np.mean(errors**2) - own_variance) / (trial.means.var() - own_variance)
    half_widths = np.where(errors > 0, predicted.ci_high, predicted.ci_low) - predicted.mean
    own_half_widths = norm.ppf((1 + CONFIDENCE) / 2) * trial.std_errors
    rounding = 1e-9 * trial.means.std()
    is_covered = np.abs(errors) <= np.hypot(half_widths, own_half_widths) + rounding
    return float(np.sqrt(max(relative_mse, 0))), float(is_covered.mean())


def _synthetic_trials(problem, size, seed):
    rehearsal = _rehearse(problem, ["y"], problem.simulator, size, seed)
    points = np.random.default_rng(seed).random((_TEST_POINTS, problem.factor_count))
    data = collect(rehearsal.study, rehearsal.history, rehearsal.study.response("y"))
    means = problem.mean(points)
    yield Trial(problem.name, rehearsal.study, data, points, means, np.zeros(_TEST_POINTS))


def _real_trials(problem, size, seed):
    def simulator(point, run):
        return problem.simulate(point, run.seed)

    rehearsal = _rehearse(problem, problem.responses, simulator, size, seed)
    truth = testbed.true_means(problem)
    for response in rehearsal.study.responses:
        yield Trial(
            f"{problem.name.removesuffix('_reduced')}: {response.name}",
            rehearsal.study,
            collect(rehearsal.study, rehearsal.history, response),
            truth.points,
            truth.means[response.name],
            truth.std_errors[response.name],
        )


def _rehearse(problem, responses, simulator, size, seed):
    study = Study(
        factors=problem.factors,
        responses=[{"name": name} for name in responses],
        replication={} if problem.is_noisy else None,
        seed=seed,
    )
    design = {"method": "latin_hypercube", "scenarios": size}
    rehearsal = Rehearsal(study, TypeAdapter(AnyMethod).validate_python(design))
    rehearsal.finish(simulator)
    return rehearsal
