from itertools import product

import numpy as np
import pytest

from doeservice.engine.designs.morris.effects import describe, trajectory
from doeservice.engine.designs.morris.method import Morris
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.study import Study

UNIT = [{"name": name, "low": 0, "high": 1} for name in "abcd"]
MIXED = [
    {"name": "wide", "low": -5, "high": 15},
    {"name": "rate", "low": 1e-4, "high": 1e-1, "scale": "log"},
    {"name": "few", "type": "integer", "low": 1, "high": 2, "scale": "log"},
    {"name": "switch", "levels": ["off", "on"]},
    {"name": "rule", "levels": ["A", "B", "C"]},
]


def screen(factors, simulate, replication=None, **options):
    study = Study.model_validate({"factors": factors, "replication": replication})
    findings = Rehearsal(study, Morris(method="morris", **options)).finish(simulate)
    return findings, {each.factor: each for each in findings.elementary_effects}


def curved(point):
    a, b, c, _ = np.moveaxis(point, -1, 0)
    return 4 * (a - 0.4) ** 2 + b * np.exp(2 * c)


def every_slope(column):
    """All the elementary effects of a factor of `curved` on the four-level grid."""
    starts = np.array([p for p in product(np.arange(4) / 3, repeat=4) if p[column] < 0.5])
    return (curved(starts + 2 / 3 * np.eye(4)[column]) - curved(starts)) / (2 / 3)


@pytest.mark.parametrize("levels", [2, 4, 50])
def test_a_trajectory_moves_each_factor_once(levels):
    space = Study.model_validate({"factors": MIXED}).space
    for number in range(20):
        walk = trajectory(Marginals(space), levels, seed=0, number=number)
        assert np.array_equal(np.diff(walk.points, axis=0) != 0, np.eye(5)[walk.moved])
        assert ((space.low <= walk.points) & (walk.points <= space.high)).all()


def test_a_linear_effect_is_the_change_from_low_to_high_for_every_type_of_factor():
    def simulate(point, run):
        wide, rate, few, switch, _ = point
        return -0.5 * wide + np.log10(rate) + 2 * few + 0.1 * switch

    findings, effects = screen(MIXED, simulate)
    assert [effects[name].mu for name in ("wide", "rate", "few", "switch")] == pytest.approx(
        [-10, 3, 2, 0.1]
    )
    assert effects["wide"].sigma == pytest.approx(0, abs=1e-12)
    assert (effects["rule"].mu, effects["rule"].mu_star) == (None, 0)
    assert [(each.factor, round(each.effect)) for each in findings.important] == [
        ("wide", -10),
        ("rate", 3),
        ("few", 2),
    ]


def test_the_statistics_approach_those_of_the_whole_grid():
    _, effects = screen(UNIT, lambda point, run: curved(point), trajectories=600)
    for column, name in enumerate("abc"):
        slopes = every_slope(column)
        tolerance = 4 * slopes.std() / np.sqrt(600)
        assert effects[name].mu == pytest.approx(slopes.mean(), abs=tolerance)
        assert effects[name].mu_star == pytest.approx(np.abs(slopes).mean(), abs=tolerance)
        assert effects[name].sigma == pytest.approx(slopes.std(), abs=tolerance)


@pytest.mark.parametrize("column", [0, 1, 2])
def test_intervals_from_twenty_trajectories_cover_at_least_nine_times_in_ten(column):
    slopes, rng, studies = every_slope(column), np.random.default_rng(column), 300
    truths = {"mu": slopes.mean(), "mu_star": np.abs(slopes).mean(), "sigma": slopes.std()}
    found = [describe(rng.choice(slopes, 20), 1.0, is_ordered=True) for _ in range(studies)]
    for name, truth in truths.items():
        hits = [each[f"{name}_ci_low"] <= truth <= each[f"{name}_ci_high"] for each in found]
        assert np.mean(hits) >= 0.92 - 3 * np.sqrt(0.92 * 0.08 / studies)


def test_more_trajectories_keep_the_earlier_ones():
    study = Study.model_validate({"factors": MIXED})
    few, more = (Morris(method="morris", trajectories=n).build(study).points for n in (3, 5))
    assert np.array_equal(more[: len(few)], few)


def test_a_failed_scenario_costs_only_the_slopes_beside_it():
    findings, effects = screen(UNIT, lambda point, run: None if point[0] == 1 else point.sum())
    assert all(0 < each.count < 10 and each.mu == pytest.approx(1) for each in effects.values())
    assert any("without a result" in warning for warning in findings.warnings)


@pytest.mark.parametrize(("seeds", "is_warned"), [("independent", True), ("common", False)])
def test_noise_that_could_pass_for_an_effect_gets_a_warning(seeds, is_warned):
    def simulate(point, run):
        return point[0] + np.random.default_rng(run.seed).normal()

    findings, _ = screen(UNIT, simulate, replication={"count": 3, "seeds": seeds})
    assert any("noise alone" in warning for warning in findings.warnings) == is_warned


NARROW = [
    {
        "name": "a",
        "low": -10,
        "high": 10,
        "distribution": {"kind": "normal", "mean": 0, "std_dev": 0.1},
    },
    {"name": "b", "low": 0, "high": 1.5},
]


def test_levels_lie_at_the_quantiles_of_a_stated_distribution():
    findings, effects = screen(NARROW, lambda point, run: point.sum())
    assert findings.important_factors()[0] == "b"
    # Both steps of the grid span 1.469 standard deviations, and half the probability.
    assert (effects["a"].mu, effects["b"].mu) == pytest.approx((0.2938, 1.5), abs=1e-4)


def test_discrete_factors_follow_their_distributions_and_still_move():
    unlikely = {"kind": "discrete", "probabilities": [0.4999, 0.0002, 0.4999]}
    narrow = NARROW[0] | {"type": "integer"}
    space = Study(
        factors=[narrow, {"name": "r", "levels": list("ABC"), "distribution": unlikely}]
    ).space
    for number in range(10):
        points = trajectory(Marginals(space), 4, 0, number).points
        assert (set(points[:, 0]), set(points[:, 1])) == ({0, 1}, {0, 2})


def test_an_experiment_that_began_between_the_bounds_keeps_its_points():
    def simulate(point, run):
        return point.sum()

    plain = [NARROW[0] | {"distribution": None}, NARROW[1]]
    rehearsal = Rehearsal(Study(factors=plain), Morris(method="morris", trajectories=2))
    before = rehearsal.finish(simulate)
    rehearsal.study = Study(factors=NARROW, seed=rehearsal.study.seed)
    assert rehearsal.findings() == before

    rehearsal.method = Morris(method="morris", trajectories=6)
    assert rehearsal.finish(simulate).elementary_effects[0].count == 6
    assert min(abs(scenario.point[0]) for scenario in rehearsal.history) > 3
