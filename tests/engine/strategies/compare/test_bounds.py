"""The confidence limits, against SciPy and random walks."""

import numpy as np
import pytest
from scipy import stats

from doeservice.engine.strategies.compare.bounds import (
    FIRST_LOOK,
    Observations,
    next_look,
    pocock_critical_value,
    student_equivalent,
)


@pytest.mark.parametrize(("alpha", "last"), [(0.05, 75), (0.005, 200), (0.02, 5000)])
def test_a_random_walk_crosses_the_boundary_as_often_as_promised(alpha, last):
    looks = [FIRST_LOOK]
    while next_look(looks[-1]) <= last:
        looks.append(next_look(looks[-1]))
    walks = 60_000
    steps = np.random.default_rng(1).standard_normal((walks, len(looks)))
    means = (steps * np.sqrt(np.diff(looks, prepend=0))).cumsum(axis=1) / np.sqrt(looks)
    critical = pocock_critical_value(alpha, np.log(last / FIRST_LOOK))
    crossed = (means.max(axis=1) > critical).mean()
    assert 0.75 * alpha < crossed < alpha + 3 * np.sqrt(alpha / walks)


@pytest.mark.parametrize("z", [2.0, 3.3, 4.5])
def test_the_student_quantile_is_close_and_never_much_too_small(z):
    degrees = np.array([1, 2, 4, 9, 30, 1000.0])
    ratios = student_equivalent(np.array(z), degrees) / stats.t.isf(stats.norm.sf(z), degrees)
    assert (ratios > 0.97).all()
    assert ratios[3:] == pytest.approx(1, abs=0.025)


def test_unpaired_differences_are_those_of_welch():
    rng = np.random.default_rng(2)
    samples = [rng.normal(5, 1, 12), rng.normal(4, 3, 40), rng.normal(0, 2, 25)]
    found = Observations(samples).differences(np.array([1]))
    for column in (0, 2):
        test = stats.ttest_ind(samples[column], samples[1], equal_var=False)
        t = found.estimates[0, column] / np.sqrt(found.variances[0, column])
        assert (t, found.degrees_of_freedom[0, column]) == pytest.approx((test.statistic, test.df))


def test_paired_differences_use_the_seeds_that_both_have():
    rng = np.random.default_rng(3)
    table = 1e4 + 50 * rng.normal(size=700) + rng.exponential(size=(3, 700))
    columns = [np.arange(700), np.delete(np.arange(600), [3, 300]), np.arange(20)]
    observations = Observations([table[row, at] for row, at in enumerate(columns)], columns)
    found = observations.differences(np.arange(3))
    for row, column in [(0, 1), (1, 2), (2, 0)]:
        both = np.intersect1d(columns[row], columns[column])
        differences = table[column, both] - table[row, both]
        assert found.counts[row, column] == len(both)
        assert found.estimates[row, column] == pytest.approx(differences.mean())
        assert found.variances[row, column] == pytest.approx(stats.sem(differences) ** 2)


@pytest.mark.parametrize(("correlation", "low", "high"), [(0, 0, 0.1), (0.6, 0.9, 1)])
def test_common_seeds_are_paired_unless_they_clearly_have_no_effect(correlation, low, high):
    rng, columns = np.random.default_rng(4), [np.arange(10)] * 10
    shared, own = rng.normal(size=(200, 1, 10)), rng.normal(size=(200, 10, 10))
    tables = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    assert low <= np.mean([Observations(list(t), columns).is_paired for t in tables]) <= high
    assert all(Observations(list(t[:2]), columns[:2]).is_paired for t in tables)


def test_a_proportion_without_events_has_a_limit_above_that_of_clopper_and_pearson():
    upper = Observations([np.zeros(50)], is_proportion=True).levels().upper(0.05, 0.01)[0]
    exact = stats.beta.ppf(0.95, 1, 50)
    assert exact < upper < 3 * exact
