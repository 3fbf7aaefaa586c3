"""Penalty values, skewed objectives and walls, and the trust region that refines among them."""

import numpy as np
import pytest

from benchmarks.optimization import measure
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


def test_between_walls_in_ten_factors_it_keeps_up_with_a_local_solver():
    regrets = [measure("ours", "walls10", seed)["regret"] for seed in range(3)]
    # The centre has a regret of 32, and the best of 1,000 random points about 12.
    assert np.median(regrets) < 1.5 * measure("cobyqa", "walls10", 0)["regret"]


def two_wells(point, run=None):
    """A wide well at the start, and a deeper one that the pilot hardly sees."""
    wide, narrow = (np.square(point - centre).sum() for centre in (0.25, 0.8))
    return -np.exp(-wide / 0.05) - 1.2 * np.exp(-narrow / 0.02)


def test_after_converging_it_restarts_in_another_basin():
    rehearsal = search(cube(3), 90, start={"x0": 0.25, "x1": 0.3, "x2": 0.2})
    findings = rehearsal.finish(two_wells)
    assert findings.best.outputs["y"] == pytest.approx(-1.2, abs=1e-3)
    first = rehearsal.history.find(rehearsal.step.state["trust_region"]["endpoints"][0])
    assert first.point == pytest.approx(0.25, abs=0.01)


def test_with_one_basin_it_goes_on_to_fill_gaps_and_keeps_its_optimum():
    rehearsal = search(cube(2), 50)
    findings = rehearsal.finish(lambda x, run: np.square(x - 0.3).sum(), demand=2)
    assert findings.best.outputs["y"] < 1e-6
    last = np.array([each.point for each in rehearsal.history][-12:])
    assert (np.linalg.norm(last - 0.3, axis=1) > 0.1).sum() >= 5


def test_the_trust_region_grows_shrinks_and_starts_over():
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
    assert (options[0].method.max_runs, options[0].runs) == (1000, 1000)
