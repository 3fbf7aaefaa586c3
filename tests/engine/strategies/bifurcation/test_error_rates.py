"""Quick forms of `python -m benchmarks.bifurcation`."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.bifurcation.cases import ALPHA, POWER, Case, ScreeningCounts, screen
from benchmarks.bifurcation.peers import plackett_burman_runs
from doeservice.engine.strategies.bifurcation.noisy.paired_differences import (
    UNIT,
    PairedDifferences,
)


def totals(case, studies):
    rng = np.random.default_rng(0)
    return ScreeningCounts(*np.sum([screen(case, rng) for _ in range(studies)], axis=0))


def is_at_most(count, trials, rate):
    return stats.binom.sf(count - 1, trials, rate) > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("is_awkward", [False, True])
def test_a_factor_at_the_threshold_is_seldom_called_important(is_awkward):
    result = totals(Case(1, 0, 1, 1.0, skewed=is_awkward, unequal=is_awkward), 120)
    assert is_at_most(result.false_alarms, 120, ALPHA)
    assert is_at_most(result.above_limit, 120, 1 - POWER)


@pytest.mark.parametrize(
    "case",
    [
        Case(8, 3, 0, 0.8, skewed=True, unequal=True),
        Case(8, 3, 0, 1.5, seeds="common", interactions=True, mirror=True),
    ],
    ids=str,
)
def test_a_critical_factor_is_seldom_missed(case):
    result = totals(case, 20)
    assert is_at_most(60 - result.found, 60, 1 - POWER)
    assert is_at_most(result.found - result.covered, 60, ALPHA)


def test_five_of_500_take_a_fifth_of_the_runs_of_plackett_burman():
    case = Case(500, 5, 0, 0.2)
    result = totals(case, 4)
    assert (result.found, result.spurious) == (20, 0)
    assert result.runs / 4 <= plackett_burman_runs(case) / 5


def test_a_margin_is_that_of_the_paired_t_test():
    high, low = np.random.default_rng(0).normal(size=(2, 6))
    measurement = PairedDifferences([high.tolist(), low.tolist()], [1, -1], 1).measure(0, 1 / UNIT)
    expected = stats.ttest_rel(high, low, alternative="less").confidence_interval(0.99).high
    assert (measurement.mean + measurement.margin(0.01)) * UNIT == pytest.approx(expected)


@pytest.mark.parametrize("events", [0, 1, 3, 10])
def test_the_limit_for_a_rare_event_is_no_lower_than_the_exact_one(events):
    high = [1.0] * events + [0.0] * (60 - events)
    measurement = PairedDifferences([high, [0.0] * 60], [1, -1], 1).measure(0, 0.1 / UNIT)
    limit = (measurement.mean + measurement.margin(0.005)) * UNIT
    assert 1 <= limit / stats.beta.isf(0.005, events + 1, 60 - events) < 1.3
