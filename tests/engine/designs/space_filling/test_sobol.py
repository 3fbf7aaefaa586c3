import numpy as np
import pytest
from scipy import stats

from doeservice.engine.designs.space_filling.sobol import Sobol
from doeservice.engine.study import Study
from tests.engine.regions import factors, total


def sobol(size=None):
    return Sobol(method="sobol", scenarios=size)


@pytest.mark.parametrize("bins", [(32, 1), (8, 4), (2, 16)])
def test_the_default_size_is_a_net_with_a_point_in_each_box(bins):
    design = sobol().build(Study(factors=factors(2)))
    assert (np.histogram2d(*design.points.T, bins=bins, range=[(0, 1), (0, 1)])[0] == 1).all()
    assert design.warnings == []


@pytest.mark.parametrize("constraints", [[], [total(2, high=1)]])
def test_growing_goes_on_with_the_same_sequence(constraints):
    study = Study(factors=factors(3), constraints=constraints)
    small = sobol(5).build(study)
    assert "4 or 8" in small.warnings[0]
    assert (sobol(16).extend(study, small.points).points == sobol(16).build(study).points).all()


def test_the_feasible_points_are_more_even_than_a_random_sample():
    points = sobol(1024).build(Study(factors=factors(2), constraints=[total(2, high=1)])).points
    # 99 random samples in 100 are past 0.0138.
    assert stats.kstest(points[:, 0], stats.beta(1, 2).cdf).statistic < 0.0138


def test_a_thin_region_gets_a_random_sample_and_a_note():
    study = Study(factors=factors(3), constraints=[total(2, low=0.999, high=1)])
    design = sobol(16).build(study)
    assert design.points[:, :2].sum(axis=1) == pytest.approx(0.9995, abs=0.0005)
    assert sorted(design.points[:, 2] * 16 // 1) == list(range(16))
    assert "random sample" in design.warnings[0]
