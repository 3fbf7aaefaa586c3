"""Rank correlations in samples and designs, and bounds that are derived from a distribution."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.designs.space_filling.sobol import Sobol
from doeservice.engine.resolving import resolve
from doeservice.engine.sampling.copula import Copula
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Factor

NORMAL = {"kind": "normal", "mean": 0, "std_dev": 1}
LOGNORMAL = {"kind": "lognormal", "log_mean": 0, "log_std_dev": 1}
MIXED = [
    {"name": "a", "distribution": NORMAL},
    {"name": "b", "distribution": LOGNORMAL},
    {"name": "c", "low": 0, "high": 1},
    {"name": "d", "type": "integer", "low": 1, "high": 3},
    {"name": "e", "values": [1, 2, 4, 8]},
    {"name": "f", "low": 1, "high": 9, "scale": "log"},
]
WANTED = {"ab": 0.9, "ac": -0.5, "bc": -0.4, "de": 0.7, "ad": 0.1}
METHODS = {
    "maximin": lambda size: LatinHypercube(scenarios=size),
    "random": lambda size: LatinHypercube(scenarios=size, criterion="random"),
    "orthogonal": lambda size: LatinHypercube(scenarios=size, criterion="orthogonal"),
    "sobol": lambda size: Sobol(method="sobol", scenarios=size),
}


def study_of(factors, pairs, **fields):
    correlations = [{"factors": list(k), "rank_correlation": v} for k, v in pairs.items()]
    return Study.model_validate({"factors": factors, "correlations": correlations, **fields})


def uniform(names):
    return [{"name": name, "low": 0, "high": 1} for name in names]


def largest_error(points, pairs):
    wanted = np.eye(points.shape[1])
    for pair, value in pairs.items():
        first, second = map("abcdef".index, pair)
        wanted[first, second] = wanted[second, first] = value
    return np.abs(stats.spearmanr(points).statistic - wanted).max()


@pytest.mark.parametrize("method", METHODS)
def test_designs_have_the_rank_correlations_also_when_extended(method):
    study = study_of(MIXED, WANTED)
    half = METHODS[method](100).build(study)
    extended = METHODS[method](200).extend(study, half.points)
    assert (extended.points[:100] == half.points).all()
    for design in (half, extended):
        assert largest_error(design.points, WANTED) < 0.03
        assert design.properties.balanced
        assert design.properties.latin or method == "sobol"


def test_independent_draws_have_them_without_any_correction_also_with_ties():
    points = Sampler(study_of(MIXED, WANTED)).draw(100_000, np.random.default_rng(1))
    assert largest_error(points, WANTED) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_perfect_correlations_give_equal_or_opposite_ranks(method):
    study = study_of(uniform("abcd"), {"ab": 1, "ac": -1, "bc": -1})
    a, b, c, _ = stats.rankdata(METHODS[method](30).build(study).points, axis=0).T
    assert (a == b).all()
    assert (a == 31 - c).all()


@pytest.mark.parametrize("method", METHODS)
def test_constraints_on_other_factors_leave_the_correlations_alone(method):
    for limit in ({"equals": 1}, {"high": 0.8}):
        constraints = [{"coefficients": {"c": 1, "d": 1}, **limit}]
        study = study_of(uniform("abcd"), {"ab": 0.6}, constraints=constraints)
        points = METHODS[method](64).build(study).points
        assert study.region.contains(points).all()
        assert stats.spearmanr(points[:, :2]).statistic == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_a_constraint_on_a_correlated_factor_moves_its_partner(method):
    factors = [{"name": name, "distribution": NORMAL} for name in "ab"]
    study = study_of(factors, {"ab": 0.8}, constraints=[{"coefficients": {"a": 1}, "low": 0}])
    design = METHODS[method](2_048).build(study)
    slope = 2 * np.sin(0.8 * np.pi / 6)
    means = np.sqrt(2 / np.pi) * np.array([1, slope])
    assert design.points.mean(axis=0) == pytest.approx(means, abs=0.05)
    assert "apply before the constraints" in " ".join(design.warnings)


def test_holding_discrete_factors_agrees_with_picking_those_draws():
    factors = [*uniform("a"), *({"name": name, "values": [1, 2, 4]} for name in "bc")]
    study = study_of(factors, {"ab": 0.7, "ac": 0.3, "bc": 0.6})
    sampler, rng = Sampler(study), np.random.default_rng(0)
    points = sampler.draw(200_000, rng)
    picked = points[(points[:, 1] == 4) & (points[:, 2] == 2), 0]
    held = np.array([np.nan, 4, 2])
    given = Copula.of(study).given(sampler.marginals, held, np.isnan(held))
    assert stats.ks_2samp(given.correlate(rng.random((40_000, 1)))[:, 0], picked).statistic < 0.02


THIN = [{"coefficients": {"a": 1, "b": -1}, "low": 0.7}]
TIED = [{"coefficients": {"a": 1, "c": 1}, "equals": 1}]


@pytest.mark.parametrize(
    ("extra", "pairs", "constraints", "message"),
    [
        ([], {"ab": 0.1, "bc": 0.9, "cd": 0.9, "bd": -0.9}, [], "among 'b', 'c', 'd' cannot"),
        ([], {"ab": 0.9, "bc": 0.9}, [], "not listed has 0.*'a' and 'c'.*between 0.62 and 1"),
        ([], {"ab": 0.5, "ba": 0.5}, [], "listed twice"),
        ([], {"aa": 0.5}, [], "two different factors"),
        ([], {"az": 0.5}, [], "'z'"),
        ([{"name": "e", "levels": ["x", "y"]}], {"ae": 0.5}, [], "'e' is categorical"),
        # The limit for a fair coin is sqrt(3) / 2.
        ([{"name": "e", "values": [0, 1]}], {"ae": -0.95}, [], "'a' and 'e'.*beyond -0.87"),
        ([], {"ab": 0.9}, THIN, "too few to sample from"),
        ([], {"ab": 0.9}, TIED, "'a' is in an equality"),
    ],
)
def test_what_cannot_be_sampled_is_refused(extra, pairs, constraints, message):
    with pytest.raises((InputError, ValidationError), match=message):
        resolve(
            study_of(uniform("abcd") + extra, pairs, constraints=constraints),
            LatinHypercube(),
            Limits(),
        )


def test_a_matrix_at_the_limit_of_the_possible_is_sampled():
    pairs = {"ab": -0.5, "ac": -0.5, "bc": -0.5}
    design = METHODS["random"](200).build(study_of(uniform("abc"), pairs))
    assert largest_error(design.points, pairs) < 0.03


@pytest.mark.parametrize(
    ("distribution", "exact"),
    [
        ({"kind": "normal", "mean": 1e6, "std_dev": 0.01}, stats.norm(1e6, 0.01)),
        (LOGNORMAL, stats.lognorm(1)),
        ({"kind": "exponential", "mean": 3e-9}, stats.expon(0, 3e-9)),
        ({"kind": "gamma", "shape": 0.5, "scale": 2}, stats.gamma(0.5, 0, 2)),
        ({"kind": "weibull", "shape": 8, "scale": 40}, stats.weibull_min(8, 0, 40)),
    ],
)
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_derived_bounds_leave_far_tails_as_they_are(distribution, exact, scale):
    factor = Factor.model_validate({"name": "a", "distribution": distribution, "scale": scale})
    assert exact.cdf(factor.low) <= 1e-12
    assert 1e-15 < exact.sf(factor.high) <= 1e-12
    below = factor.bounded_distribution().cdf(exact.ppf([1e-7, 1 - 1e-7]))
    assert [below[0], 1 - below[1]] == pytest.approx([1e-7, 1e-7], rel=1e-4)
    assert Factor.model_validate_json(factor.model_dump_json()).derived_ends[1]


def test_a_derived_bound_fits_the_other_bound_and_the_grid():
    def bounds(**fields):
        return Factor.model_validate({"name": "a", "distribution": NORMAL, **fields}).bounds

    assert bounds() == (-7.1, 7.1)
    assert bounds(type="integer") == (-8, 8)
    assert bounds(step=0.3, high=1) == (-7.1, 1)
    assert 1e-13 < stats.norm.sf(bounds(low=9)[1]) / stats.norm.sf(9) <= 1e-12
    with pytest.raises(ValidationError, match="no usable low on a log scale"):
        bounds(scale="log")
    with pytest.raises(ValidationError, match="triangular distribution gives no usable high"):
        bounds(low=0, distribution={"kind": "triangular", "mode": 1})


def test_a_distribution_whose_quartiles_overflow_needs_its_bounds():
    distribution = {"kind": "lognormal", "log_mean": 0, "log_std_dev": 1e5}
    with pytest.raises(ValueError, match="needs both low and high"):
        Factor.model_validate({"name": "x", "distribution": distribution})
