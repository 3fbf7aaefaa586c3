"""Lack-of-fit tests: whether the residuals exceed the noise (Kleijnen 1997, §3.6)."""

from typing import Literal

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import finite_or_none
from doeservice.engine.data import KNOWN_DEGREES_OF_FREEDOM
from doeservice.engine.metamodels.polynomial.covariance import MeanCovariance
from doeservice.engine.metamodels.polynomial.estimators import RegressionProblem, chi_square
from doeservice.engine.metamodels.polynomial.sample import RegressionSample
from doeservice.engine.metamodels.validation.diagnostics import LackOfFit

# Bartlett's test has little power with few replications, so its significance levels are high.
_BARTLETT_ALPHA = 0.2
_BARTLETT_ALPHA_FEW_REPLICATIONS = 0.5
_MAX_VALUES = 20_000_000


def lack_of_fit(problem: RegressionProblem, *, trusts_equal_variances: bool) -> LackOfFit | None:
    """Test the residuals of the scenario means against the noise between replications.

    Independent noise of one size gets the classic F test. Common seeds get the test of Rao (1959)
    if the replications outnumber the scenarios. The other cases get the approximation of Box
    (1954). The simulator's own standard errors get the chi-square test, as the limit of F.

    Parameters
    ----------
    problem
        The data and their ordinary fit.
    trusts_equal_variances
        Whether to assume equal variances without Bartlett's test.

    Returns
    -------
    LackOfFit or None
        None without replications or known variances.
    """
    sample, (count, width) = problem.sample, problem.matrix.shape
    if sample.known_variances is not None:
        statistic = np.divide(chi_square(problem, sample.known_variances), count - width)
        return _f_test("F", statistic, count - width, KNOWN_DEGREES_OF_FREEDOM)
    if not sample.pure_degrees_of_freedom:
        return None
    if count == width:
        return classic(problem)
    if sample.shares_seeds:
        return _rao(problem) or _box_for_common_seeds(problem)
    alpha = (
        _BARTLETT_ALPHA
        if sample.pure_degrees_of_freedom >= 2 * count
        else _BARTLETT_ALPHA_FEW_REPLICATIONS
    )
    if trusts_equal_variances or equal_variances_p_value(sample) >= alpha:
        return classic(problem)
    return _box_for_unequal_variances(problem)


def classic(problem: RegressionProblem) -> LackOfFit:
    """The mean square for lack of fit over that for pure error."""
    sample, (count, width) = problem.sample, problem.matrix.shape
    # A saturated model has no misfit to test: 0 over 0 degrees of freedom is NaN.
    statistic = np.divide(problem.ordinary.misfit, (count - width) * sample.pure_variance)
    return _f_test("F", statistic, count - width, sample.pure_degrees_of_freedom)


def equal_variances_p_value(sample: RegressionSample) -> float:
    """Bartlett's test, on the scenarios whose replications differ."""
    varies = sample.pure_errors > 0
    if ((sample.counts > 4) & ~varies).any():
        # So many equal replications beside unequal ones are no coincidence.
        return 0.0
    if varies.sum() < 2:
        return 1.0
    squares, degrees_of_freedom = sample.pure_errors[varies], sample.counts[varies] - 1
    pooled = squares.sum() / degrees_of_freedom.sum()
    statistic = degrees_of_freedom @ (np.log(pooled) - np.log(squares / degrees_of_freedom))
    correction = 1 + ((1 / degrees_of_freedom).sum() - 1 / degrees_of_freedom.sum()) / (
        3 * (len(degrees_of_freedom) - 1)
    )
    return float(
        scipy.special.chdtrc(len(degrees_of_freedom) - 1, max(statistic / correction, 0.0))
    )


def _rao(problem: RegressionProblem) -> LackOfFit | None:
    """Rao's test, (20) in Kleijnen (1997): Hotelling's test that the residuals have mean 0.

    None unless there are more replications than scenarios, and their covariance has full rank.
    """
    table = problem.sample.complete_replications()
    (count, replications), width = table.shape, problem.matrix.shape[1]
    if replications <= count:
        return None
    residuals, rank = problem.ordinary.unexplained(table), count - width
    means = residuals.mean(axis=1)
    directions, spreads, _ = np.linalg.svd(residuals - means[:, None], full_matrices=False)
    if spreads[rank - 1] <= max(1e-9 * spreads[0], problem.ordinary.rounding * table.size):
        return None
    distance = np.sum((means @ directions[:, :rank] / spreads[:rank]) ** 2)
    statistic = distance * replications * (replications - rank) / rank
    return _f_test("rao", statistic, rank, replications - rank)


def _box_for_common_seeds(problem: RegressionProblem) -> LackOfFit:
    """The misfit over its expectation tr(Σ), for residuals with covariance Σ.

    Box's approximation has tr(Σ)²/tr(Σ²) degrees of freedom, estimated as by Huynh and Feldt.
    """
    sample, (count, width) = problem.sample, problem.matrix.shape
    mean_covariance = MeanCovariance.of(sample, sample.counts == 1)
    if count * len(mean_covariance.groups) > _MAX_VALUES:
        return _f_test("box", np.nan, count - width, 0)
    root = problem.ordinary.unexplained(mean_covariance.loadings.T.toarray())
    expected = float(np.sum(root**2))
    if expected <= sample.counts.sum() * problem.ordinary.rounding**2:
        return _f_test("box", np.nan, count - width, 0)
    gram = root.T @ root if root.shape[1] < count else root @ root.T
    rank = 1 / float(np.sum((gram / expected) ** 2))
    degrees_of_freedom = float(mean_covariance.degrees_of_freedom[mean_covariance.groups].min())
    if len(np.unique(mean_covariance.groups)) == 1 and degrees_of_freedom > max(rank, 2):
        rank = ((degrees_of_freedom + 1) * rank - 2) / (degrees_of_freedom - rank)
    rank = min(rank, count - width)
    return _f_test("box", problem.ordinary.misfit / expected, rank, rank * degrees_of_freedom)


def _box_for_unequal_variances(problem: RegressionProblem) -> LackOfFit:
    """The same where Σ = MDM, for diagonal D and M = I - QQ', so that no n × n matrix is needed."""
    sample, solution = problem.sample, problem.ordinary
    degrees_of_freedom = sample.counts - 1
    variances = np.where(
        degrees_of_freedom > 0, sample.pure_errors / degrees_of_freedom, sample.pure_variance
    )
    parts = variances * np.nan_to_num(solution.leverage_complements)
    expected = float(parts.sum())
    variances, parts = variances / expected, parts / expected
    inner = solution.orthogonal.T @ (variances[:, None] * solution.orthogonal)
    squares = variances**2 @ (1 - 2 * solution.leverages) + np.sum(inner**2)
    relative_variance = np.sum(parts**2 / np.maximum(degrees_of_freedom, 1))
    rank = float(np.clip(1 / squares, 1, len(parts) - len(inner)))
    noise_degrees_of_freedom = min(1 / relative_variance, sample.pure_degrees_of_freedom)
    return _f_test("box", np.divide(solution.misfit, expected), rank, noise_degrees_of_freedom)


def _f_test(
    name: Literal["F", "rao", "box"],
    statistic: float,
    misfit_degrees_of_freedom: float,
    noise_degrees_of_freedom: float,
) -> LackOfFit:
    return LackOfFit(
        test=name,
        statistic=finite_or_none(statistic),
        degrees_of_freedom=np.nan_to_num(
            [misfit_degrees_of_freedom, noise_degrees_of_freedom]
        ).tolist(),
        p_value=finite_or_none(
            scipy.special.fdtrc(misfit_degrees_of_freedom, noise_degrees_of_freedom, statistic)
        ),
    )
