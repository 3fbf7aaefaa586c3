"""Least squares with a weight for each scenario (Kleijnen 1997, §3.2 and §3.4).

Estimated generalized least squares: (6) and (14) in Kleijnen (1997).

Jackknifed estimated WLS: (12) and (13) in Kleijnen (1997).

Which estimator suits the way that an experiment was run.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Booleans, Floats, Integers
from doeservice.engine.metamodels.polynomial.covariance import Scatter, Uncertainty
from doeservice.engine.metamodels.polynomial.estimate import Deletions, Estimate, Estimator, Problem
from doeservice.engine.metamodels.polynomial.least_squares import Solution, row_products, solve
from doeservice.engine.metamodels.polynomial.sample import UNPAIRED, Sample

# With fewer replications, treating estimated weights as known is noticeably optimistic.
RELIABLE_WEIGHTS = 25
# No weight exceeds another by more than this, or the other scenarios would be lost in rounding.
_WEIGHT_RANGE = 1e12


def ordinary(problem: Problem) -> Estimate:
    """OLS on all the observations, which is the fit of the means weighted by their counts."""
    sample, solution = problem.sample, problem.ordinary
    deletions = Deletions.of(solution)
    variances: Floats | float
    if freedom := sample.pure_degrees_of_freedom:
        # Unlike the residuals, replications are not inflated by a wrong model.
        variances = sample.pure_variance
    else:
        freedom = max(problem.residual_freedom - 1, 0)
        remaining = np.maximum(solution.misfit - deletions.gains, 0.0)
        variances = remaining / freedom if freedom else np.nan
    root = np.sqrt(problem.residual_variance) * solution.inverse_root.T
    return Estimate(
        coefficients=solution.coefficients,
        uncertainty=Uncertainty.single(root, problem.residual_freedom),
        solution=solution,
        deletions=deletions,
        error_std=np.sqrt(variances / (sample.counts * solution.slack)),
        error_freedom=freedom,
    )


def corrected(problem: Problem) -> Estimate:
    """OLS with the covariance (10). Under common seeds it is that of one fit for each seed."""
    is_alone = problem.sample.counts == 1
    estimate = _with_scatter(problem, problem.ordinary, Scatter.of(problem.sample, is_alone))
    return replace(estimate, warnings=_borrowing(int(is_alone.sum()), "one observation"))


def weighted(problem: Problem) -> Estimate:
    """Estimated WLS. For independent scenarios its covariance (10) reduces to (7)."""
    sample = problem.sample
    weights = inverse_variances(sample.pure_errors, sample.counts, sample.pure_variance)
    shows_none = sample.pure_errors == 0
    solution = solve(problem.matrix, sample.means, weights)
    estimate = _with_scatter(problem, solution, Scatter.of(sample, shows_none))
    warnings = borrowed_weights(sample)
    if np.median(sample.counts) < RELIABLE_WEIGHTS:
        warnings += (
            f"Weights from under {RELIABLE_WEIGHTS} replications are uncertain, which these "
            "intervals ignore, so they are too narrow. `corrected_ols` and `jackknife_wls` allow "
            "for few replications.",
        )
    return replace(estimate, warnings=warnings)


def borrowed_weights(sample: Sample) -> tuple[str, ...]:
    return _borrowing(int((sample.pure_errors == 0).sum()), "one observation, or only equal ones")


def inverse_variances(squares: Floats, counts: Integers, pooled: float) -> Floats:
    """The weights (n,) of means. One whose observations show no noise gets the pooled variance."""
    variances = np.where(squares > 0, squares / np.maximum(counts - 1, 1), pooled) / counts
    return np.asarray(1 / np.maximum(variances / variances.max(), 1 / _WEIGHT_RANGE))


def _with_scatter(problem: Problem, solution: Solution, scatter: Scatter) -> Estimate:
    """The uncertainty of a fit whose weights need not be the right ones."""
    root = scatter.loadings @ solution.pulls
    # Common seeds can cancel exactly, and what rounding leaves of the noise is no standard error.
    rounding = solution.rounding * np.linalg.norm(solution.pulls, axis=0)
    root[:, np.linalg.norm(root, axis=0) <= rounding] = 0.0
    freedom = problem.sample.pure_degrees_of_freedom
    uncertainty = Uncertainty.summed(root, scatter.groups, scatter.freedom, freedom)

    # var(ȳ - ŷ) = var(ȳ) - 2 cov(ȳ, ŷ) + var(ŷ), where the last is (17).
    spread = problem.matrix @ uncertainty.root.T
    shared = row_products(problem.matrix, scatter.loadings.T @ root)
    variances = scatter.variances - 2 * shared + row_products(spread, spread)
    variances[variances < 1e-13 * scatter.variances] = 0.0
    return Estimate(
        coefficients=solution.coefficients,
        uncertainty=uncertainty,
        solution=solution,
        deletions=Deletions.of(solution),
        error_std=np.sqrt(variances) / solution.slack,
        error_freedom=freedom,
    )


def _borrowing(count: int, what: str) -> tuple[str, ...]:
    if not count:
        return ()
    return (f"The pooled variance stands in for that of {plural(count, 'scenario')} with {what}.",)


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


# With more replications than this, several are left out at a time.
MAX_REFITS = 100


def jackknifed(problem: Problem) -> Estimate:
    """The mean of the pseudo-values. Observations with the same seed are left out together."""
    sample = problem.sample
    if np.median(sample.counts) < 3:
        raise InputError(
            "`jackknife_wls` needs 3 or more replications of most scenarios, to have a variance "
            "when one is left out. Add replications, or use `corrected_ols`.",
            ("estimator",),
        )
    whole = weighted(problem)
    count = min(int(sample.counts.max()), MAX_REFITS)
    turns = np.where(sample.streams != UNPAIRED, sample.streams, sample.positions) % count

    pseudo_values = np.empty((count, len(whole.coefficients)))
    # A deleted scenario moves the mean of the pseudo-values as it moves the fits that make them.
    errors, movements = count * whole.deletions.errors, count * whole.deletions.movements
    for turn in range(count):
        refit = _without(problem, turns == turn)
        pseudo_values[turn] = count * whole.coefficients - (count - 1) * refit.coefficients
        deletions = Deletions.of(refit)
        mean_change = sample.means - (refit.residuals + problem.matrix @ refit.coefficients)
        errors -= (count - 1) / count * (deletions.errors + mean_change)
        movements -= (count - 1) / count * deletions.movements

    coefficients = pseudo_values.mean(axis=0)
    spread = (pseudo_values - coefficients) / np.sqrt(count * (count - 1))
    # A scenario's only observation is never left out, so its noise is added.
    unseen = np.sqrt(sample.pure_variance) * whole.solution.pulls[sample.counts == 1]
    freedom = min(count - 1.0, 1 / float(np.mean(1 / (sample.counts[sample.counts > 1] - 1))))
    return replace(
        whole,
        coefficients=coefficients,
        uncertainty=Uncertainty.single(np.vstack([spread, unseen]), freedom),
        deletions=whole.deletions._replace(errors=errors, movements=movements),
        warnings=borrowed_weights(sample),
    )


def _without(problem: Problem, left_out: Booleans) -> Solution:
    """Estimated WLS without some observations (N,). No scenario loses all that it has."""
    sample = problem.sample
    would_vanish = sample.sum_by_scenario(left_out.astype(float)) == sample.counts
    kept = (~left_out | would_vanish[sample.owners]).astype(float)
    counts = sample.sum_by_scenario(kept).astype(np.int64)
    shifts = sample.sum_by_scenario(kept * sample.deviations) / counts
    squares = sample.sum_by_scenario(kept * (sample.deviations - shifts[sample.owners]) ** 2)
    squares[squares < 1e-24 * sample.pure_errors] = 0.0
    weights = inverse_variances(squares, counts, sample.pure_variance)
    return solve(problem.matrix, sample.means + shifts, weights)


ESTIMATORS: dict[Estimator, Callable[[Problem], Estimate]] = {
    "ols": ordinary,
    "corrected_ols": corrected,
    "wls": weighted,
    "gls": generalized,
    "jackknife_wls": jackknifed,
}


def choose(wanted: Estimator | Literal["auto"], sample: Sample) -> tuple[Estimator, str]:
    """The estimator, and the reason for it."""
    if wanted == "auto":
        return _automatic(sample)
    if wanted != "ols" and not sample.pure_degrees_of_freedom:
        raise InputError(
            f"`{wanted}` estimates the noise from replications, and none here show any. Replicate "
            "the scenarios if the simulator is random; otherwise use `ols`.",
            ("estimator",),
        )
    return wanted, "It was asked for."


def _automatic(sample: Sample) -> tuple[Estimator, str]:
    """Never estimated weights: a skewed response biases them, and few replications mislead them."""
    if not sample.pure_degrees_of_freedom:
        return "ols", "No replications show any noise, so only the residuals can measure error."
    if (sample.counts > 1).mean() < 1 / 2:
        return "ols", (
            "Most scenarios have one observation, so they cannot each have their own variance. "
            "The noise is taken to be equally large everywhere."
        )
    if sample.shares_seeds:
        return "corrected_ols", (
            "Common seeds correlate the scenarios. The standard errors come from how the "
            "coefficients vary from seed to seed, which holds for any variances and correlations."
        )
    return "corrected_ols", (
        "The scenarios are replicated independently, and their variances may differ. The standard "
        "errors use each scenario's own, with degrees of freedom that allow for few replications. "
        "If the variances differ much, `jackknife_wls` can give narrower intervals."
    )
