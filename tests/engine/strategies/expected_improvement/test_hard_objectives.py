"""Penalty values, skewed objectives and walls, and the trust region that refines among them."""

import numpy as np
import pytest

from doeservice.engine.advice import rank
from doeservice.engine.core.limits import Limits
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.expected_improvement.method import ExpectedImprovement
from doeservice.engine.strategies.expected_improvement.trust_region import TrustRegion
from doeservice.engine.strategies.infill.penalties import screen_penalties
from doeservice.engine.study import Study

pytestmark = pytest.mark.slow


def cube(count, low=0, high=1, **study):
    factors = [{"name": f"x{n}", "low": low, "high": high} for n in range(count)]
    return Study(factors=factors, **study)


def search(study, budget, **options):
    method = ExpectedImprovement(method="expected_improvement", max_scenarios=budget, **options)
    return Rehearsal(study, method)


def history_of(samples):
    return History(
        Scenario(
            number,
            str(number),
            np.array([number / 100]),
            [Run(n, "completed", {"y": float(y)}) for n, y in enumerate(sample, 1)],
        )
        for number, sample in enumerate(samples, 1)
    )


def is_in_corner(point):
    return point.sum() > 1.9


def is_scattered(point):
    return point @ [12345.678, 7654.321, 3141.59] % 1 < 0.15


@pytest.mark.parametrize(
    ("penalty", "is_hit"), [(999, is_in_corner), (1e10, is_in_corner), (100, is_scattered)]
)
def test_penalty_values_are_treated_as_failures(penalty, is_hit):
    findings = search(cube(3), 30).finish(
        lambda x, run: penalty if is_hit(x) else np.square(x - 0.3).sum()
    )
    assert findings.best.outputs["y"] < 1e-3
    assert f"is {penalty:g} in" in findings.warnings[0]


@pytest.mark.parametrize(
    ("last", "sign", "statuses"),
    [
        ([500, 500], 1, ["failed", "failed"]),
        ([500, 500], -1, ["completed", "completed"]),
        ([500, 2], 1, ["completed", "completed"]),
        ([999, 2], 1, ["failed", "completed"]),
        ([-999, -999], 1, ["failed", "failed"]),
    ],
)
def test_a_good_outlier_and_a_rare_cost_are_no_penalties(last, sign, statuses):
    history = history_of([[1, 1.5], [2, 2.5], [3, 3.5], [4, 4.5], last])
    screened, warnings = screen_penalties(history, cube(1).responses[0], sign)
    assert [run.status for run in screened.find("5").runs] == statuses
    assert bool(warnings) == ("failed" in statuses)
    assert history.find("5").has_result


def goldstein_price(point):
    a, b = point
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_skewed_objective_is_warped(goal, sign):
    rehearsal = search(cube(2, -2, 2), 40, goal=goal)
    findings = rehearsal.finish(lambda x, run: sign * goldstein_price(x))
    assert sign * findings.best.outputs["y"] == pytest.approx(3, rel=0.05)
    assert rehearsal.step.state["starts"]["y"]["warping_quantile"] is not None


def test_the_prediction_of_a_warped_model_is_in_the_unit_of_the_response():
    def mean(x):
        return 5 + np.exp(40 * (x - 0.4) ** 2)

    rehearsal = search(cube(1, replication={"count": 4}), 14)
    findings = rehearsal.finish(
        lambda x, run: mean(x[0]) + np.random.default_rng(run.seed).normal(0, 0.05)
    )
    assert rehearsal.step.state["starts"]["y"]["warping_quantile"] is not None
    assert findings.predicted.mean == pytest.approx(mean(findings.best.inputs["x0"]), abs=0.1)
    assert 0.003 < findings.predicted.std_error < 0.1


def test_it_descends_between_walls_in_ten_factors():
    findings = search(cube(10, 0.01, 10), 90).finish(lambda x, run: (x + 1 / x).sum(), demand=2)
    # The minimum is 20. A random search needs about 1,000 runs to get below this quantile.
    points = np.random.default_rng(0).uniform(0.01, 10, (100_000, 10))
    assert findings.best.outputs["y"] < np.quantile((points + 1 / points).sum(axis=1), 0.001)


def test_the_trust_region_grows_shrinks_and_restarts():
    space, history, region = cube(1).space, history_of([[1], [2]]), TrustRegion()

    def judge(key, times):
        for _ in range(times):
            region.trials = [key]
            region.update(space, history, history.find("1"))
        return region.is_local, region.radius

    assert judge("1", 5) == (False, 0.3)
    assert judge("2", 2) == (True, 0.3)
    assert judge("1", 2) == (True, 0.6)
    assert judge("2", 2) == (False, 0.3)
    assert [judge("2", 4)[1] for _ in range(5)] == [0.15, 0.075, 0.0375, 0.01875, 0.3]


def test_a_local_model_has_a_bounded_number_of_scenarios():
    region = TrustRegion(is_local=True, center="50")
    nearby = region.neighbourhood(cube(1).space, history_of([[1]] * 100))
    assert [each.number for each in nearby] == list(range(43, 58))


def test_advice_puts_it_first_with_many_factors_too():
    options = rank(cube(20), "minimum", 1000, is_noisy=True, unsigned=0, limits=Limits())
    assert options[0].method.method == "expected_improvement"
