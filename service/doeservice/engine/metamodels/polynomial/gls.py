"""Estimated generalized least squares: (6) and (14) in Kleijnen (1997)."""

import numpy as np

from doeservice.engine.errors import InputError, plural
from doeservice.engine.metamodels.polynomial.estimate import Deletions, Estimate, Problem
from doeservice.engine.metamodels.polynomial.least_squares import Solution, row_products, solve
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.metamodels.polynomial.uncertainty import Uncertainty
from doeservice.engine.schema import Floats


def generalized(problem: Problem) -> Estimate:
    """GLS on the replications that all scenarios have, with exact intervals for normal noise."""
    table = problem.sample.complete_replications()
    (count, replications), width = table.shape, problem.matrix.shape[1]
    if replications <= count:
        raise InputError(
            "`gls` needs more replications than scenarios, or their estimated covariance matrix "
            f"is singular. The {plural(count, 'scenario')} have "
            f"{plural(replications, 'replication')} in common. Add replications, or use "
            "`corrected_ols`, which also allows for common seeds.",
            ("estimator",),
        )
    means = table.mean(axis=1)
    noise_root = (table - means[:, None]) / np.sqrt(replications * (replications - 1))
    whitening = _whitening(noise_root)
    solution = solve(whitening @ problem.matrix, whitening @ means, np.ones(count))

    # The chapter's (7) takes the estimated covariance as known. GLS is the regression of the OLS
    # coefficients on n - q residuals over the replications, and has that regression's intervals.
    freedom = replications - 1 - (count - width)
    inflation = (replications - 1 + solution.misfit) / freedom

    deletions, to_errors = _deletions(problem, solution, whitening, means)
    return Estimate(
        coefficients=solution.coefficients,
        uncertainty=Uncertainty.single(np.sqrt(inflation) * solution.inverse_root.T, freedom),
        solution=solution,
        deletions=deletions,
        error_std=np.linalg.norm(to_errors @ noise_root, axis=1),
        error_freedom=freedom,
        warnings=_doubts(problem.sample, table.size),
    )


def _deletions(
    problem: Problem, solution: Solution, whitening: Floats, means: Floats
) -> tuple[Deletions, Floats]:
    """What leaving each scenario out does, and the matrix (n, n) from the means to its errors.

    Leaving scenario i out is giving it a coefficient of its own, which comes out as its shift.
    """
    pulls = whitening.T @ solution.pulls
    leftovers = solution.unexplained(whitening)
    precisions = np.where(np.isnan(problem.ordinary.slack), np.nan, (leftovers**2).sum(axis=0))
    to_shifts = leftovers.T @ whitening / precisions[:, None]
    shifts, leverages = to_shifts @ means, row_products(problem.matrix, pulls)
    to_errors = np.eye(len(means)) - problem.matrix @ pulls.T + leverages[:, None] * to_shifts
    residuals = problem.sample.means - problem.matrix @ solution.coefficients
    deletions = Deletions(
        errors=residuals + leverages * shifts,
        movements=pulls * shifts[:, None],
        leverages=leverages,
        gains=precisions * shifts**2,
        distances=((solution.orthogonal.T @ whitening) ** 2).sum(axis=0) * shifts**2,
    )
    return deletions, to_errors


def _whitening(noise_root: Floats) -> Floats:
    """A matrix (n, n) that makes the noise with this root (n, m) uncorrelated and of size 1."""
    sizes = np.linalg.norm(noise_root, axis=1)
    if sizes.min() > 1e-12 * sizes.max():
        directions, spreads, _ = np.linalg.svd(noise_root / sizes[:, None], full_matrices=False)
        if spreads[-1] > 1e-7 * spreads[0]:
            return np.asarray((directions / spreads).T / sizes)
    raise InputError(
        "`gls` cannot invert the scenarios' covariance matrix: one of them has no noise, or only "
        "noise that follows from the others'. Use `corrected_ols`, which needs no inverse.",
        ("estimator",),
    )


def _doubts(sample: Sample, used: int) -> tuple[str, ...]:
    warnings = []
    if not sample.shares_seeds:
        warnings.append(
            "No seeds are known to be shared, so GLS pairs the replications in their order. If "
            "they are independent, `wls` has less to estimate."
        )
    if unused := int(sample.counts.sum()) - used:
        warnings.append(
            f"GLS leaves out {plural(unused, 'observation')} from replications that not every "
            "scenario has. `corrected_ols` uses them all."
        )
    return tuple(warnings)
