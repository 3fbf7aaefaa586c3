"""Each analysis against a closed form or brute force, on functions that are known exactly."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from doeservice.engine.core.errors import InputError
from doeservice.engine.decisions import main_effects, optimum, risk, robust, sensitivity
from doeservice.engine.decisions.base import FittedMetamodel
from doeservice.engine.metamodels.predictor import Predictions
from doeservice.engine.study import Study
from tests.engine.metamodels.kriging.cases import data_of, hypercube

UNIT = {"low": 0, "high": 1}
NORMAL = {"low": -20, "high": 20, "distribution": {"kind": "normal", "mean": 1, "std_dev": 2}}
TRIANGLE = [{"coefficients": {"a": 1, "b": 1}, "high": 1}]


class Exact:
    statistic = "mean"

    def __init__(self, function):
        self.function = function

    def means(self, points):
        return self.function(*points.T)

    def predict(self, points, confidence):
        means = self.means(points)
        return Predictions(means, 0 * means, means, means)

    def draws(self, request):
        return lambda points: np.tile(self.means(points), (request.size, 1))


def subject(function, *factors, verdict="adequate", **fields):
    named = [{"name": name} | factor for name, factor in zip("abcd", factors, strict=False)]
    study = Study.model_validate({"factors": named, **fields})
    space = study.space
    points = np.vstack([space.low, space.high, space.from_unit(hypercube(40, len(space)))])
    points = np.unique(points, axis=0)
    return FittedMetamodel(
        study, Exact(function), verdict, data_of(study, points, function(*points.T))
    )


def best(model, *limited, **request):
    return optimum.find_optimum(model, optimum.OptimumRequest.model_validate(request), limited)


def test_the_deepest_of_many_basins_is_found():
    def rastrigin(a, b):
        return sum(x**2 - 10 * np.cos(2 * np.pi * x) for x in (a - 1, b + 2))

    found = best(subject(rastrigin, *[{"low": -5, "high": 5}] * 2), goal="minimize")
    assert found.inputs == pytest.approx({"a": 1, "b": -2}, abs=1e-5)


def test_constraints_fixed_factors_and_log_scales_hold_exactly():
    logged = {"low": 1e-3, "high": 1, "scale": "log"}
    model = subject(lambda a, b, c: a * b * c, logged, UNIT, UNIT, constraints=TRIANGLE)
    found = best(model, goal="maximize")
    assert found.inputs == pytest.approx({"a": 0.5, "b": 0.5, "c": 1}, abs=1e-5)
    assert found.inputs["a"] + found.inputs["b"] <= 1
    assert found.at_bounds == ["c"]
    further = [{"coefficients": {"a": 1, "c": 1}, "high": 0.7}]
    found = best(model, goal="maximize", fixed={"a": 0.2}, constraints=further)
    assert found.inputs == pytest.approx({"a": 0.2, "b": 0.8, "c": 0.5}, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_optimum_is_that_of_brute_force(seed):
    p, q, r = np.random.default_rng(seed).uniform(20, 40, 3)

    def cost(a, b, c, d):
        return (a - p) ** 2 + 2 * (b - q) ** 2 + (1 + c) * (d - r) ** 2 - 30 * c

    whole, budget = {"type": "integer", "low": 0, "high": 60}, {"a": 2, "b": 3, "d": 1}
    factors = (whole, whole, {"levels": ["x", "y", "z"]}, {"low": 0, "high": 60})
    model = subject(cost, *factors, constraints=[{"coefficients": budget, "high": 100}])
    a, b, c = np.array(list(product(range(61), range(61), range(3)))).T
    d = np.minimum(100 - 2 * a - 3 * b, r)
    assert best(model, goal="minimize").predicted == pytest.approx(cost(a, b, c, d)[d >= 0].min())


def test_a_target_is_hit_or_said_to_be_out_of_reach():
    model = subject(lambda a, b: np.exp(a + b), UNIT, UNIT)
    hit = best(model, goal="target", value=3)
    assert (hit.reached, hit.predicted) == (True, pytest.approx(3, abs=1e-6))
    missed = best(model, goal="target", value=1e308)
    assert (missed.reached, missed.inputs) == (False, {"a": 1, "b": 1})
    assert missed.attainable == pytest.approx([1, np.e**2])
    steps = subject(lambda a: a, {"type": "integer", "low": 0, "high": 9})
    between = best(steps, goal="target", value=3.4)
    assert (between.reached, between.inputs) == (False, {"a": 3})
    assert "out of reach" in between.warnings[0]


def test_a_limit_is_met_however_little_room_it_leaves_or_said_to_be_out_of_reach():
    model = subject(lambda a, b: a + b, UNIT, UNIT)
    distance = subject(lambda a, b: (a - 0.3) ** 2 + (b - 0.6) ** 2, UNIT, UNIT, verdict="unknown")
    found = best(model, distance, goal="maximize", limits=[{"metamodel": "m", "high": 2e-6}])
    assert (found.reached, found.predicted) == (True, pytest.approx(0.902, abs=1e-4))
    assert "'unknown'" in found.warnings[0]
    found = best(model, distance, goal="maximize", limits=[{"metamodel": "m", "high": -1}])
    assert (found.reached, found.limits[0].met) == (False, False)
    assert found.inputs == pytest.approx({"a": 0.3, "b": 0.6}, abs=1e-4)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"fixed": {"a": 0.1, "b": 0.1}}, "Every factor is fixed"),
        ({"fixed": {"e": 1}}, "no factor 'e'"),
        ({"fixed": {"a": 2}}, "no room"),
        ({"constraints": [{"coefficients": {"a": 1, "b": 1}, "low": 1.5}]}, "no room"),
    ],
)
def test_an_impossible_request_is_refused(request_, message):
    with pytest.raises(InputError, match=message):
        best(subject(np.add, UNIT, UNIT, constraints=TRIANGLE), goal="minimize", **request_)


def test_sobol_intervals_cover_the_closed_form_under_the_factors_distributions():
    # For a × b the parts are Var(a) E(b)², Var(b) E(a)² and Var(a) Var(b).
    a, b, both = 4 / 4, 1 / 12, 4 / 12
    exact = {"first_order": np.array([a, b]), "total": np.array([a, b]) + both}
    wanted, covered = sensitivity.SensitivityRequest(samples=1024, confidence=0.8), []
    for seed in range(20):
        found = sensitivity.measure_sensitivity(
            subject(np.multiply, NORMAL, UNIT, seed=seed), wanted
        )
        for (name, parts), (column, index) in product(exact.items(), enumerate(found.indices)):
            low, high = getattr(index, f"{name}_ci_low"), getattr(index, f"{name}_ci_high")
            covered.append(low <= parts[column] / (a + b + both) <= high)
    assert abs(np.mean(covered) - 0.8) < 3 * np.sqrt(0.8 * 0.2 / len(covered))


def test_sobol_indices_say_that_they_ignore_constraints_and_take_one_factor():
    wanted = sensitivity.SensitivityRequest(samples=1024)
    found = sensitivity.measure_sensitivity(
        subject(np.add, UNIT, UNIT, constraints=TRIANGLE), wanted
    )
    assert "ignores the experiment's constraints" in found.warnings[0]
    [only] = sensitivity.measure_sensitivity(subject(np.exp, UNIT), wanted).indices
    assert (only.first_order, only.total) == pytest.approx((1, 1), abs=0.02)


def test_main_effects_average_over_the_others_and_a_slice_holds_them():
    model = subject(lambda a, b, c: a * b + c, UNIT, NORMAL, {"levels": ["x", "y"]})
    wanted = main_effects.MainEffectsRequest(factors=["a", "c"], grid_points=3)
    a, c = main_effects.trace_main_effects(model, wanted).curves
    assert (a.values, a.mean) == ([0, 0.5, 1], pytest.approx([0.5, 1, 1.5], abs=0.01))
    assert (c.values, c.mean) == (["x", "y"], pytest.approx([0.5, 1.5], abs=0.01))
    wanted = main_effects.SliceRequest(factors=["c", "a"], fixed={"b": 30}, grid_points=3)
    found = main_effects.predict_slice(model, wanted)
    assert found.predicted == [[0, 15, 30], [1, 16, 31]]
    assert "extrapolation" in found.warnings[0]


def test_risk_follows_the_distributions_and_the_constraints():
    wanted = risk.RiskRequest(thresholds=[9, 1e9], fixed={"b": 3})
    found, law = risk.analyse_risk(subject(np.multiply, NORMAL, UNIT), wanted), stats.norm(3, 6)
    assert (found.mean, found.std) == pytest.approx((3, 6), abs=0.01)
    assert all(each.ci_low < law.ppf(each.probability) < each.ci_high for each in found.quantiles)
    likely, never = found.exceedances
    assert likely.probability == pytest.approx(law.sf(9), abs=1e-3)
    # None of the 42 scenarios passed the threshold, and that is all that is known.
    assert (never.probability, never.ci_high) == (0, pytest.approx(stats.beta.isf(0.025, 1, 42)))
    found = risk.analyse_risk(subject(np.add, UNIT, UNIT, constraints=TRIANGLE), risk.RiskRequest())
    assert found.mean == pytest.approx(2 / 3, abs=4 * found.std / 128)


@pytest.mark.parametrize("weight", [0, 0.25, 0.5])
def test_a_robust_choice_gives_up_mean_for_less_spread(weight):
    # The mean is (a - 0.8)² and the standard deviation 2a, so the best a is 0.8 - weight.
    model = subject(
        lambda a, b: (a - 0.8) ** 2 + a * (b - 1), UNIT, NORMAL | {"environmental": True}
    )
    found = robust.choose_robustly(
        model, robust.RobustRequest(goal="minimize", spread_weight=weight)
    )
    assert found.inputs == pytest.approx({"a": 0.8 - weight}, abs=0.01)
    assert (found.mean, found.std) == pytest.approx((weight**2, 1.6 - 2 * weight), abs=0.02)


def test_a_robust_choice_meets_a_constraint_in_every_environment_and_aims_at_a_target():
    model = subject(np.add, UNIT, {"low": 0, "high": 0.4}, constraints=TRIANGLE)
    for request, chosen in (({"goal": "maximize"}, 0.6), ({"goal": "target", "value": 0.5}, 0.3)):
        found = robust.choose_robustly(model, robust.RobustRequest(environmental=["b"], **request))
        assert found.inputs == pytest.approx({"a": chosen}, abs=1e-3)
    with pytest.raises(InputError, match="No environmental factor"):
        robust.choose_robustly(model, robust.RobustRequest(goal="minimize"))
