"""What every space-filling design does with constraints, levels and distributions."""

import numpy as np
import pytest
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.designs.space_filling.latin_hypercube import LatinHypercube
from doeservice.engine.designs.space_filling.maximin import Maximin
from doeservice.engine.designs.space_filling.minimax import Minimax
from doeservice.engine.designs.space_filling.sobol import Sobol
from doeservice.engine.study import Study
from tests.engine.regions import factors, total

METHODS = {
    "hypercube": LatinHypercube(),
    "orthogonal": LatinHypercube(criterion="orthogonal"),
    "random": LatinHypercube(criterion="random"),
    "sobol": Sobol(method="sobol"),
    "maximin": Maximin(method="maximin"),
    "minimax": Minimax(method="minimax"),
}
SAMPLES = ["hypercube", "orthogonal", "random", "sobol"]
RULE = {"name": "rule", "levels": [*"abc"]}
TRIANGLE = Study(factors=factors(2), constraints=[total(2, high=1)])
GRID = Study(factors=factors(2, type="integer", high=3), constraints=[total(2, high=3)])


def sized(name, size, study):
    return METHODS[name].model_copy(update={"scenarios": size}).resolve(study, Limits())


def build(name, size, study):
    return sized(name, size, study).build(study)


@pytest.mark.parametrize("name", METHODS)
def test_it_grows_within_constraints_on_mixed_factors(name):
    mixed = [
        {"name": "x0", "low": 1e-4, "high": 2, "scale": "log"},
        {"name": "x1", "type": "integer", "low": 0, "high": 4},
        RULE,
    ]
    study = Study(factors=mixed, constraints=[total(2, high=2.5)])
    old = np.array([[0.3, 2, 0], [2, 0, 0], [1e-3, 1, 1]])
    points = sized(name, 9, study).extend(study, old).points
    assert (points[:3] == old).all()
    assert (points[:, 0] + points[:, 1] <= 2.5).all()
    assert ((points[:, 0] >= 1e-4) & (points[:, 0] <= 2)).all()
    assert set(points[:, 1]) <= {0, 1, 2}
    assert np.bincount(points[:, 2].astype(int)).tolist() == [3, 3, 3]
    assert len(np.unique(points, axis=0)) == 9


@pytest.mark.parametrize("name", METHODS)
def test_it_can_use_up_a_constrained_grid_and_no_more(name):
    old = build(name, 6, GRID).points
    points = sized(name, 10, GRID).extend(GRID, old).points
    assert sorted(map(tuple, points)) == [(a, b) for a in range(4) for b in range(4 - a)]
    assert sized(name, None, GRID).scenarios == 10
    with pytest.raises(InputError, match="Ask for 10 or fewer"):
        sized(name, 11, GRID)


def test_an_empty_region_is_refused():
    study = Study(factors=factors(2, type="integer"), constraints=[total(2, low=0.2, high=0.8)])
    with pytest.raises(InputError, match="no room"):
        sized("sobol", None, study)


@pytest.mark.parametrize("name", ["sobol", "maximin", "minimax"])
def test_levels_of_a_grid_are_balanced_and_no_scenario_is_repeated(name):
    study = Study(factors=[*factors(1, type="integer", high=4), RULE])
    points = build(name, 14, study).points.astype(int)
    assert [np.ptp(np.bincount(column)) for column in points.T] == [1, 1]
    assert len(np.unique(points, axis=0)) == 14


def test_a_hypercube_under_a_plus_b_at_most_1_fills_the_triangle_and_says_it_is_not_latin():
    design = build("hypercube", 20, TRIANGLE)
    sums = design.points.sum(axis=1)
    assert sums.max() <= 1
    assert sums.min() < 0.4
    # The only Latin design is the diagonal, where neighbours are √2 / 19 = 0.074 apart.
    assert design.properties.min_distance > 0.12
    assert "no longer Latin" in design.warnings[0]


@pytest.mark.parametrize("name", ["hypercube", "orthogonal"])
def test_swaps_keep_a_hypercube_latin_if_the_region_has_room(name):
    design = build(name, 20, Study(factors=factors(3), constraints=[total(2, high=1.4)]))
    assert design.points[:, :2].sum(axis=1).max() <= 1.4
    assert (np.arange(20) == np.sort(np.minimum(design.points * 20 // 1, 19), axis=0).T).all()
    assert design.warnings == []
    assert name != "orthogonal" or design.properties.max_correlation < 0.05


def test_a_hypercube_in_a_thin_simplex_follows_its_marginals():
    points = build(
        "hypercube", 50, Study(factors=factors(10), constraints=[total(10, high=1)])
    ).points
    assert points.sum(axis=1).max() <= 1
    # A column of a random sample is past 0.115 about every other time.
    assert max(stats.kstest(each, stats.beta(1, 10).cdf).statistic for each in points.T) < 0.115


def test_a_random_hypercube_is_a_fair_sample_of_the_region():
    method = sized("random", 4, TRIANGLE)
    studies = (TRIANGLE.model_copy(update={"seed": seed}) for seed in range(150))
    rows = np.array([method.build(study).points[0] for study in studies])
    assert stats.kstest(rows[:, 0], stats.beta(1, 2).cdf).pvalue > 1e-4
    assert stats.kstest(rows.sum(axis=1), stats.beta(2, 1).cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_latin_in_probability_and_keeps_off_the_ends(name):
    normal = {"kind": "normal", "mean": 5, "std_dev": 2}
    weighted = RULE | {"distribution": {"kind": "discrete", "probabilities": [0.75, 0.125, 0.125]}}
    study = Study(factors=[*factors(1, low=-100, high=100, distribution=normal), weighted])
    design = sized(name, 16, study).extend(study, build(name, 8, study).points)
    probabilities = stats.norm.cdf(design.points[:, 0], 5, 2)
    assert sorted(probabilities * 16 // 1) == list(range(16))
    assert np.abs(design.points[:, 0] - 5).max() < 12
    assert np.bincount(design.points[:, 1].astype(int)).tolist() == [12, 2, 2]
    assert design.properties.latin
    assert design.warnings == []


def test_likely_scenarios_of_a_grid_are_repeated_and_that_is_pointed_out():
    weighted = RULE | {"distribution": {"kind": "discrete", "probabilities": [0.8, 0.1, 0.1]}}
    design = build("random", None, Study(factors=[weighted]))
    assert np.bincount(design.points[:, 0].astype(int)).tolist() == [8, 1, 1]
    assert "Weigh each" in design.warnings[0]


def test_a_design_that_ignores_distributions_says_so():
    study = Study(factors=factors(1, distribution={"kind": "exponential", "mean": 0.1}))
    design = build("maximin", 2, study)
    assert sorted(design.points[:, 0]) == [0, 1]
    assert "not their distributions" in design.warnings[0]
