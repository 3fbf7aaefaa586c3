"""The promises of `compare`, by Monte Carlo. The full table is benchmarks/compare.py."""

from math import sqrt

import numpy as np
import pytest

from benchmarks.compare import CASES, Outputs, as_served, by_rule, measure, measure_peer
from doeservice.engine.strategies.compare.bounds import Observations
from doeservice.engine.strategies.compare.procedure import Comparison, Limit


def floor(studies):
    """Three standard errors below 95%."""
    return 0.95 - 3 * sqrt(0.95 * 0.05 / studies)


@pytest.mark.parametrize("name", ["spread", "close, common", "rare proportions, common"])
def test_the_method_as_served_does_what_its_rule_does(name):
    case = CASES[name]()
    found = by_rule(case, Outputs(case, 0))
    assert as_served(case, Outputs(case, 0)) == (found.pick, found.counts.sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most_runs"),
    [
        ("close", 688),
        ("spread", 0.7 * 337),
        ("spread, common without effect", 0.7 * 337),
        ("close, unequal, common", None),
        ("noisy best, lognormal", None),
        ("rare proportions", None),
    ],
)
def test_picks_and_intervals_hold_their_confidence(name, most_runs):
    figures = measure(CASES[name](), 400)
    assert min(figures.good_picks, figures.coverage, figures.baseline_coverage) > floor(400)
    assert most_runs is None or figures.runs < most_runs


@pytest.mark.slow
def test_the_peer_takes_the_runs_that_are_known_for_it():
    good, runs, _ = measure_peer(CASES["spread"](), 200)
    assert (good, runs) == pytest.approx((1, 337), rel=0.1)


@pytest.mark.slow
def test_the_subset_holds_the_best_when_the_runs_end_early():
    rng, held, sizes = np.random.default_rng(1), 0, 0
    for _ in range(1000):
        table = np.r_[0.01, 0, 0, 0, -9, -9][:, None] + 3 * rng.exponential(size=(6, 12))
        subset = Comparison(Observations(list(table)), 0.05, 1.0).subset
        held, sizes = held + subset[0], sizes + subset.sum()
    assert held / 1000 > floor(1000)
    assert sizes / 1000 < 5


@pytest.mark.slow
def test_the_pick_meets_a_side_condition_that_better_alternatives_just_break():
    means, levels = np.array([3, 3, 1, 0.0]), np.array([0.3, 0.3, -0.3, -1])
    rng, right = np.random.default_rng(2), 0
    for _ in range(200):
        gains = means[:, None] + 3 * rng.normal(size=(4, 5000))
        # The long tail points at the limit, so small samples look safe.
        costs = levels[:, None] + rng.exponential(size=(4, 5000)) - 1
        counts, found = np.full(4, 10), None
        while found is None or not found.is_decided:
            counts = counts if found is None else found.wanted_counts
            objective, limited = (
                Observations([values[:count] for values, count in zip(table, counts, strict=True)])
                for table in (gains, costs)
            )
            found = Comparison(objective, 0.05, 1.0, [Limit(limited, high=0.0)])
        right += found.pick == 2
    assert right / 200 > floor(200)
