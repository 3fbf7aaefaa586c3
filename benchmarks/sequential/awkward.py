"""`auto` against a maximin Latin hypercube, on the audit's responses and on real simulators.

Each design has 10k + 10 scenarios, with 4 independent runs of each if the problem is noisy. Errors
are mean squared errors over the variance of the true means, as geometric means over the seeds.
"""

import numpy as np
from scipy.stats import gmean, qmc

from benchmarks.audit.problems import PROBLEMS, synthetic_problems
from benchmarks.sequential.designs import SEEDS, hypercube, sequential, squared_error
from benchmarks.tables import header, row
from benchmarks.testbed import metamodel_problems, true_means
from doeservice.engine.study import Study

REPLICATION = {"count": 4, "seeds": "independent"}


def awkward_held_out():
    _table(held_out=True)


def awkward_tuned():
    _table(held_out=False)


def former_losses():
    """Two responses on which an earlier `auto` did much worse than a hypercube."""
    _header()
    _synthetic(PROBLEMS["franke"], size=40, seeds=range(10))
    _synthetic(PROBLEMS["pole"])


def _header():
    header("problem", "scenarios", "`auto`", "hypercube", "ratio")


def _table(held_out):
    for is_noisy in (False, True):
        _header()
        ratios = [_synthetic(problem) for problem in synthetic_problems(held_out, is_noisy)]
        for problem in metamodel_problems(held_out):
            if problem.is_noisy == is_noisy and problem.is_installed:
                ratios.append(_real(problem))
        print(f"\nGeometric mean {gmean(ratios):.2f}, largest {max(ratios):.2f}.")


def _synthetic(problem, size=None, seeds=SEEDS):
    points = qmc.Sobol(problem.factor_count, seed=0).random_base2(11)
    truths = {"y": problem.mean(points)}
    return _compare(problem, problem.simulator, points, truths, size, seeds)


def _real(problem):
    """One design serves all responses. The test set's own noise stays in both errors."""
    test_set = true_means(problem)

    def simulator(point, run):
        return problem.simulate(point, run.seed or 0)

    return _compare(problem, simulator, test_set.points, test_set.means)


def _compare(problem, simulator, points, truths, size=None, seeds=SEEDS):
    """Print the problem's row, and return the ratio of the errors."""
    size = size or 10 * len(problem.factors) + 10
    fields = {
        "factors": problem.factors,
        "responses": [{"name": name} for name in truths],
        "replication": REPLICATION if problem.is_noisy else None,
    }

    def error(design):
        rehearsals = [design(Study(seed=seed, **fields), simulator, size) for seed in seeds]
        return gmean(
            [
                squared_error(rehearsal, points, truth, position) / np.var(truth)
                for rehearsal in rehearsals
                for position, truth in enumerate(truths.values())
            ]
        )

    ours, theirs = error(sequential), error(hypercube)
    row(problem.name, size, f"{ours:.2g}", f"{theirs:.2g}", f"{ours / theirs:.2f}")
    return ours / theirs
