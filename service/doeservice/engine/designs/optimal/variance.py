"""The prediction variance of a design, and its D-, A- and G-efficiency."""

import numpy as np

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.optimal.exchange import moves_of
from doeservice.engine.designs.optimal.problem import DesignProblem
from doeservice.engine.designs.properties import Optimality

_LOCAL_SEARCHES = 32
_ROUNDS = 4


def variances(problem: DesignProblem, inverse: Floats, points: Floats) -> Floats:
    """The variance of the prediction at points (..., k), as a multiple of that of one output."""
    rows = problem.rows(points)
    return np.asarray(
        np.vecdot((rows.reshape(-1, problem.width) @ inverse).reshape(rows.shape), rows)
    )


def peaks(problem: DesignProblem, inverse: Floats, points: Floats) -> Floats:
    """Local maxima (m, k) of the variance, found by local search from `points` and a sample."""
    rng = generator(0, "optimal: peaks")
    starts = np.vstack([problem.sample[: _LOCAL_SEARCHES * 8], problem.vertices, points])
    order = np.argsort(-variances(problem, inverse, starts), kind="stable")
    current = np.vstack([starts[order[:_LOCAL_SEARCHES]], problem.sample[-_LOCAL_SEARCHES * 2 :]])
    current_variances = variances(problem, inverse, current)
    indices = np.arange(len(current))
    for fine in (False, True) if problem.basis.degrees.max() > 1 else (False,):
        moves = moves_of(problem, rng, fine, divisions=2)
        for _ in range(_ROUNDS):
            before = current_variances
            for move in moves:
                candidates = np.concatenate([current[:, None], move(current)], axis=1)
                values = variances(problem, inverse, candidates)
                current, current_variances = (
                    candidates[indices, values.argmax(axis=1)],
                    values.max(axis=1),
                )
            if (current_variances <= before * (1 + 1e-6)).all():
                break
    return np.unique(current, axis=0)


def max_prediction_variance(problem: DesignProblem, inverse: Floats, points: Floats) -> float:
    return float(variances(problem, inverse, peaks(problem, inverse, points)).max())


def optimality(problem: DesignProblem, earlier: Floats, points: Floats) -> Optimality:
    """The measures of the `earlier` points (m, k) and the design's own (n, k) together."""
    size, width = len(earlier) + len(points), problem.width
    half = np.linalg.inv(problem.root_of(np.vstack([earlier, points])))
    log_determinant = -2 * np.log(np.abs(np.diag(half) * np.diag(problem.transform))).sum()
    largest = max_prediction_variance(problem, half @ half.T, points)
    return Optimality(
        coefficients=width,
        earlier_scenarios=len(earlier),
        d_efficiency=np.exp(log_determinant / width) / size,
        a_efficiency=width / (size * ((problem.transform @ half) ** 2).sum()),
        g_efficiency=width / (size * largest),
        mean_variance=((problem.averaging_rows @ half) ** 2).sum(),
        max_variance=largest,
    )
