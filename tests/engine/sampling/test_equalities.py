"""Samples and polynomial terms on equalities, against closed forms and brute force."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats
from scipy.spatial.distance import pdist

from doeservice.engine.core.limits import Limits
from doeservice.engine.registry import AnyMethod
from doeservice.engine.resolving import resolve
from doeservice.engine.sampling.projection import extremes, project, rebalance, with_factor_at
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study
from doeservice.engine.study.terms import columns_of, count_columns, expand_terms, model_matrix

MIN_P_VALUE = 1e-4


def mixture(count, total=1, others=(), constraints=(), **share):
    shares = [{"name": f"x{each}", "low": 0, "high": total} | share for each in range(count)]
    whole = {"coefficients": {each["name"]: 1 for each in shares}, "equals": total}
    return Study(factors=[*shares, *others], constraints=[whole, *constraints])


def design(study, **options):
    study, method = resolve(study, TypeAdapter(AnyMethod).validate_python(options), Limits())
    return method.build(study)


def draw(study, count):
    return Sampler(study).draw(count, np.random.default_rng(0))


def assert_follows(points, cdf):
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-12
    assert min(stats.kstest(column, cdf).pvalue for column in points.T) > MIN_P_VALUE


@pytest.mark.parametrize(("count", "low"), [(3, 0), (5, 0.1), (12, 0)])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "latin_hypercube"},
        {"method": "latin_hypercube", "criterion": "random"},
        {"method": "sobol"},
    ],
)
def test_shares_have_the_marginals_of_a_flat_dirichlet_distribution(count, low, options):
    points = design(mixture(count, low=low), scenarios=128, **options).points
    assert_follows(points, stats.beta(1, count - 1, loc=low, scale=1 - count * low).cdf)


def test_upper_bounds_cut_the_simplex_to_a_uniform_hexagon():
    # The chord at x is 0.2 + x long up to x = 0.4, and 1 - x after that, up to 0.6.
    def cdf(x):
        return np.where(x < 0.4, 0.2 * x + x**2 / 2, 0.34 - (1 - x) ** 2 / 2) / 0.26

    assert_follows(draw(mixture(3, high=0.6), 4000), cdf)
    assert_follows(
        design(mixture(3, high=0.6), method="latin_hypercube", scenarios=200).points, cdf
    )


@pytest.mark.slow
def test_distributions_are_conditioned_on_the_equality():
    # Densities proportional to x give a Dirichlet distribution with parameters (2, 2, 2).
    study = mixture(3, distribution={"kind": "triangular", "mode": 1})
    assert_follows(draw(study, 500), stats.beta(2, 4).cdf)


def test_every_way_to_divide_whole_servers_is_equally_likely():
    counts = Counter(map(tuple, draw(mixture(3, total=5, type="integer"), 2100).tolist()))
    assert set(counts) == {each for each in product(range(6), repeat=3) if sum(each) == 5}
    assert stats.chisquare(list(counts.values())).pvalue > MIN_P_VALUE


def test_a_hypercube_keeps_apart_on_the_simplex_and_is_latin_in_a_process_factor():
    study = mixture(3, others=[{"name": "heat", "low": 0, "high": 1}])
    points = design(study, method="latin_hypercube", scenarios=20, centered=True).points
    assert sorted(np.floor(20 * points[:, 3])) == list(range(20))
    # The nearest two of 20 random blends are about 0.04 apart.
    assert pdist(points[:, :3]).min() > 0.12


def test_maximin_and_d_optimal_designs_find_the_simplex_lattice():
    lattice = {each for each in product((0, 0.5, 1), repeat=3) if sum(each) == 1}
    optimal = design(mixture(3), method="optimal", terms="quadratic", scenarios=6, starts=4)
    assert set(map(tuple, optimal.points.tolist())) == lattice
    maximin = design(mixture(3), method="maximin", scenarios=6)
    assert maximin.properties.min_distance == pytest.approx(0.5**0.5, rel=1e-3)
    # The centres of the four small triangles are farthest from the lattice.
    assert maximin.properties.covering_radius == pytest.approx(6**-0.5, rel=1e-3)


def test_projection_gives_the_nearest_blend_and_rebalancing_keeps_proportions():
    region = mixture(3).region
    assert project(region, np.array([[1, 0.6, 0.1]]))[0] == pytest.approx([0.7, 0.3, 0])
    moved = rebalance(region, np.array([[0.6, 0.6, 0.2]]), np.array([False, True, True]))
    assert moved[0] == pytest.approx([0.6, 0.3, 0.1])


def test_a_share_can_take_any_reachable_value_under_two_equalities():
    study = mixture(5, constraints=[{"coefficients": {"x0": 1, "x1": -2}, "equals": 0}])
    region, points = study.region, draw(study, 100)
    assert extremes(region, 0)[:, 0] == pytest.approx([0, 2 / 3])
    for column, share in product(range(5), (0, 0.5, 1)):
        value = share * extremes(region, column)[1, column]
        moved = with_factor_at(region, points, column, value)
        assert (moved[:, column] == value).all()
        assert (region.contains(moved) & study.space.contains(moved)).all()


@pytest.mark.parametrize("family", ["linear", "interactions", "quadratic"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("further", [[], [{"coefficients": {"x0": 1, "x1": -2}, "equals": 0}]])
def test_a_family_keeps_all_that_can_be_estimated_and_no_more(family, intercept, further):
    others = [{"name": "heat", "low": 1, "high": 2}, {"name": "oven", "levels": ["a", "b", "c"]}]
    study = mixture(4, others=others, constraints=further)
    points = draw(study, 200)

    def matrix(space):
        columns = columns_of(space, expand_terms(space, family, intercept))
        return model_matrix(space, columns, points, "natural")

    kept, every = matrix(study.space), matrix(Study(factors=study.factors).space)
    assert kept.shape[1] == count_columns(study.space, family, intercept)
    assert kept.shape[1] == np.linalg.matrix_rank(kept) == np.linalg.matrix_rank(every)
