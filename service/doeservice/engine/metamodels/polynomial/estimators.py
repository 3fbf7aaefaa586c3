"""Least squares with a weight for each scenario (Kleijnen 1997, §3.2 and §3.4)."""

from dataclasses import replace

import numpy as np

from doeservice.engine.errors import plural
from doeservice.engine.metamodels.polynomial.estimate import Deletions, Estimate, Problem
from doeservice.engine.metamodels.polynomial.least_squares import Solution, row_products, solve
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.metamodels.polynomial.scatter import Scatter
from doeservice.engine.metamodels.polynomial.uncertainty import Uncertainty
from doeservice.engine.schema import Floats, Integers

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
