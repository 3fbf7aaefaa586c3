"""Whether the scenario means miss the polynomial by more than noise (Kleijnen 1997, §3.6)."""

from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc

from doeservice.engine.core.schema import finite_or_none
from doeservice.engine.metamodels.polynomial.covariance import Scatter
from doeservice.engine.metamodels.polynomial.estimate import Problem
from doeservice.engine.metamodels.polynomial.sample import Sample
from doeservice.engine.metamodels.validation.diagnostics import LackOfFit

# Bartlett's test has little power with few replications, so a slight doubt is enough.
_DOUBT = 0.2
_DOUBT_WITH_PAIRS = 0.5
_MAX_VALUES = 20_000_000


def lack_of_fit(problem: Problem, *, trusts_equal_variances: bool) -> LackOfFit | None:
    """The test that suits the data; None without replications."""
    sample, (count, width) = problem.sample, problem.matrix.shape
    if not sample.pure_degrees_of_freedom:
        return None
    if count == width:
        return classic(problem)
    if sample.shares_seeds:
        return _rao(problem) or _box_for_common_seeds(problem)
    doubt = _DOUBT if sample.pure_degrees_of_freedom >= 2 * count else _DOUBT_WITH_PAIRS
    if trusts_equal_variances or equal_variances_p_value(sample) >= doubt:
        return classic(problem)
    return _box_for_unequal_variances(problem)


def classic(problem: Problem) -> LackOfFit:
    """The mean square for lack of fit over that for pure error."""
    sample, (count, width) = problem.sample, problem.matrix.shape
    # A saturated model has no misfit to test: 0 over 0 degrees of freedom is NaN.
    statistic = np.divide(problem.ordinary.misfit, (count - width) * sample.pure_variance)
    return _f_test("F", statistic, count - width, sample.pure_degrees_of_freedom)


def equal_variances_p_value(sample: Sample) -> float:
    """Bartlett's test, on the scenarios whose replications differ."""
    varies = sample.pure_errors > 0
    if ((sample.counts > 4) & ~varies).any():
        # So many equal replications beside unequal ones are no coincidence.
        return 0.0
    if varies.sum() < 2:
        return 1.0
    squares, freedom = sample.pure_errors[varies], sample.counts[varies] - 1
    pooled = squares.sum() / freedom.sum()
    statistic = freedom @ (np.log(pooled) - np.log(squares / freedom))
    correction = 1 + ((1 / freedom).sum() - 1 / freedom.sum()) / (3 * (len(freedom) - 1))
    return float(chdtrc(len(freedom) - 1, max(statistic / correction, 0.0)))


def _rao(problem: Problem) -> LackOfFit | None:
    """The chapter's (20), which is Hotelling's test that each replication's residuals have mean 0.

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


def _box_for_common_seeds(problem: Problem) -> LackOfFit:
    """The misfit over its expectation tr(Σ), for residuals with covariance Σ.

    Box's approximation has tr(Σ)²/tr(Σ²) degrees of freedom, estimated as by Huynh and Feldt.
    """
    sample, (count, width) = problem.sample, problem.matrix.shape
    scatter = Scatter.of(sample, sample.counts == 1)
    if count * len(scatter.groups) > _MAX_VALUES:
        return _f_test("box", np.nan, count - width, 0)
    root = problem.ordinary.unexplained(scatter.loadings.T.toarray())
    expected = float(np.sum(root**2))
    if expected <= sample.counts.sum() * problem.ordinary.rounding**2:
        return _f_test("box", np.nan, count - width, 0)
    gram = root.T @ root if root.shape[1] < count else root @ root.T
    rank = 1 / float(np.sum((gram / expected) ** 2))
    freedom = float(scatter.freedom[scatter.groups].min())
    if len(np.unique(scatter.groups)) == 1 and freedom > max(rank, 2):
        rank = ((freedom + 1) * rank - 2) / (freedom - rank)
    rank = min(rank, count - width)
    return _f_test("box", problem.ordinary.misfit / expected, rank, rank * freedom)


def _box_for_unequal_variances(problem: Problem) -> LackOfFit:
    """The same where Σ = MDM, for diagonal D and M = I - QQ', so that no n × n matrix is needed."""
    sample, solution = problem.sample, problem.ordinary
    freedom = sample.counts - 1
    variances = np.where(freedom > 0, sample.pure_errors / freedom, sample.pure_variance)
    parts = variances * np.nan_to_num(solution.slack)
    expected = float(parts.sum())
    variances, parts = variances / expected, parts / expected
    inner = solution.orthogonal.T @ (variances[:, None] * solution.orthogonal)
    squares = variances**2 @ (1 - 2 * solution.leverages) + np.sum(inner**2)
    wobble = np.sum(parts**2 / np.maximum(freedom, 1))
    rank = float(np.clip(1 / squares, 1, len(parts) - len(inner)))
    noise_freedom = min(1 / wobble, sample.pure_degrees_of_freedom)
    return _f_test("box", np.divide(solution.misfit, expected), rank, noise_freedom)


def _f_test(
    name: Literal["F", "rao", "box"], statistic: float, misfit_freedom: float, noise_freedom: float
) -> LackOfFit:
    return LackOfFit(
        test=name,
        statistic=finite_or_none(statistic),
        degrees_of_freedom=np.nan_to_num([misfit_freedom, noise_freedom]).tolist(),
        p_value=finite_or_none(fdtrc(misfit_freedom, noise_freedom, statistic)),
    )
