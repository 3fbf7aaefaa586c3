"""Screening, Plackett-Burman and SALib's Morris on the testbed, judged by its true effects."""

from typing import NamedTuple

import numpy as np

from benchmarks.testbed import truth
from doeservice.engine.designs.classic.plackett_burman import PlackettBurman
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.screening.method import Screening
from doeservice.engine.study import Study

# The peers are given as many runs of a random simulator for each scenario as the service's default.
REPLICATIONS = 5
TRAJECTORIES = 10


class Outcome(NamedTuple):
    runs: int
    # Whether an effect of `critical` or more on some response is not listed.
    has_missed: bool
    # Listed factors that the simulator never reads.
    inert_listed: int


def _study(problem, seed):
    return Study.model_validate(
        {
            "seed": seed,
            "factors": problem.factors,
            "responses": [{"name": name} for name in problem.responses],
            "replication": {"count": REPLICATIONS} if problem.is_noisy else None,
        }
    )


def _judged(problem, runs, listed):
    """`listed` holds pairs of a factor and a response."""
    needed = {
        (name, response) for response, each in truth(problem).items() for name in each.important
    }
    return Outcome(runs, not needed <= listed, len({name for name, _ in listed} & problem.inert))


def screening(problem, seed):
    """A miss counts whether or not the summary has a warning."""
    critical = {response: each.critical for response, each in truth(problem).items()}
    rehearsal = Rehearsal(_study(problem, seed), Screening(method="screening", critical=critical))
    findings = rehearsal.finish(lambda point, run: problem.simulate(point, run.seed))
    listed = {(each.factor, each.response) for each in findings.important}
    return _judged(problem, sum(len(each.runs) for each in rehearsal.history), listed)


def _means(problem, points, rng):
    """The mean outputs (n, responses) at points (n, k), and the runs that they took."""
    count = REPLICATIONS if problem.is_noisy else 1
    outputs = [
        [list(problem.simulate(point, rng.integers(1, 2**31)).values()) for _ in range(count)]
        for point in points
    ]
    return np.mean(outputs, axis=1), len(points) * count


def _above_midpoint(problem, sizes):
    """For sizes (k, responses): those that are nearer to `critical` than to the threshold."""
    return {
        (name, response)
        for column, response in enumerate(problem.responses)
        for name, size in zip(problem.factor_names, sizes[:, column], strict=True)
        if size > 0.75 * truth(problem)[response].critical
    }


def plackett_burman(problem, seed):
    rng, study = np.random.default_rng(seed), _study(problem, seed)
    signs = study.space.to_coded(PlackettBurman(method="plackett_burman").build(study).points)
    signs = signs[:, rng.permutation(signs.shape[1])] * rng.choice([-1, 1], signs.shape[1])
    means, runs = _means(problem, study.space.from_coded(signs), rng)
    return _judged(
        problem, runs, _above_midpoint(problem, np.abs(2 * signs.T @ means / len(signs)))
    )


def morris(problem, seed):
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    count = len(problem.factors)
    unit_cube = {"num_vars": count, "names": problem.factor_names, "bounds": [[0, 1]] * count}
    shares = sample(unit_cube, TRAJECTORIES, seed=seed + 1)
    points = problem.low + shares * (problem.high - problem.low)
    means, runs = _means(problem, points, np.random.default_rng(seed))
    sizes = [analyze(unit_cube, shares, each, num_resamples=2)["mu_star"] for each in means.T]
    return _judged(problem, runs, _above_midpoint(problem, np.transpose(sizes)))
