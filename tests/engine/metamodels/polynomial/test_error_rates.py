"""Quick forms of `python -m benchmarks.regression`."""

import pytest
from scipy import stats

from benchmarks.regression import NoiseModel, coverage, rejections

STUDIES = 80


def is_near(share, expected):
    low, high = stats.binom.interval(0.999, STUDIES, expected)
    return low <= share * STUDIES <= high


@pytest.mark.parametrize(("noise", "replications"), [(NoiseModel(16), 3), (NoiseModel(4, 0.8), 2)])
def test_auto_covers_where_plain_ols_does_not(noise, replications):
    ours, plain = coverage(noise, replications, STUDIES)
    assert is_near(ours.slopes, 0.95)
    assert is_near(ours.prediction, 0.95)
    assert plain.prediction < 0.88


@pytest.mark.parametrize(
    ("noise", "replications"),
    [(NoiseModel(16), 10), (NoiseModel(4, 0.8), 5), (NoiseModel(4, 0.8), 20)],
)
def test_lack_of_fit_holds_its_level_and_has_power(noise, replications):
    assert is_near(rejections(noise, replications, STUDIES)[0], 0.05)
    assert rejections(noise, replications, 10, misfit=6)[0] >= 0.8
