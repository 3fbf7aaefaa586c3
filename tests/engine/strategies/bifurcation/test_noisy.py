import json
from zlib import crc32

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.history import Run
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.study import Study

EFFECTS = {3: 4.0, 12: 3.0}


def screening(signs="+" * 16, replication=None, responses=({"name": "y"},), **options):
    """Factors named 1, 2, ... on [0, 1], so that a slope is an effect."""
    factors = [
        {"name": str(number), "low": 0, "high": 1, "sign": sign}
        for number, sign in enumerate(signs, 1)
    ]
    study = Study(factors=factors, responses=list(responses), replication=replication or {})
    options = {"mirror": False, "critical": 2} | options
    return Rehearsal(study, SequentialBifurcation(method="sequential_bifurcation", **options))


def stream(point, run):
    return np.random.default_rng([run.seed, run.antithetic, crc32(point.tobytes())])


def mean_of(effects, point):
    return 10 + sum(effect * point[number - 1] for number, effect in effects.items())


def noisy(effects=EFFECTS, deviation=0.4):
    return lambda point, run: mean_of(effects, point) + deviation * stream(point, run).normal()


def found(findings, response="y"):
    json.dumps(findings.model_dump(), allow_nan=False)
    return {int(row.factor): row.effect for row in findings.important if row.response == response}


def cuts_of(rehearsal):
    return {int(scenario.point.sum()): scenario for scenario in rehearsal.history}


def near(effects):
    return pytest.approx(effects, abs=0.9)


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("seeds", ["independent", "common", "antithetic"])
def test_finds_the_factors_with_intervals_and_a_limit(seeds, mirror):
    rehearsal = screening(replication={"seeds": seeds}, mirror=mirror)
    findings = rehearsal.finish(noisy(EFFECTS | {7: 0.3}))
    assert found(findings) == near(EFFECTS)
    for entry in findings.important:
        assert entry.ci_low < EFFECTS[int(entry.factor)] < entry.ci_high
        assert entry.ci_high - entry.effect > 2 * entry.std_error > 0
    assert 0.3 < findings.upper_limit < 2
    assert sum(group.size for group in findings.groups if group.status != "split") == 16
    assert (rehearsal.step.stop.reason, findings.warnings) == ("complete", [])


def test_only_the_scenarios_that_decide_are_replicated():
    rehearsal = screening("+" * 64)
    rehearsal.finish(noisy({20: 5}, 0.05))
    runs = {cut: len(scenario.runs) for cut, scenario in cuts_of(rehearsal).items()}
    assert runs == {0: 7, 16: 1, 18: 1, 19: 5, 20: 5, 24: 1, 32: 1, 64: 7}


def test_common_seeds_cancel_noise_even_when_runs_fail():
    def simulate(point, run):
        if stream(point, run).random() < 0.15:
            return None
        return noisy(deviation=0.1)(point, run) + 100 * np.random.default_rng(run.seed).normal()

    rehearsal = screening(replication={"seeds": "common"})
    assert found(rehearsal.finish(simulate)) == pytest.approx(EFFECTS, abs=0.3)
    assert max(len(scenario.runs) for scenario in rehearsal.history) < 25


@pytest.mark.parametrize("seeds", ["independent", "common"])
def test_the_order_of_results_changes_nothing(seeds):
    simulate, rng = noisy(deviation=0.8), np.random.default_rng(0)
    expected = screening(replication={"seeds": seeds}).finish(simulate)
    rehearsal, waiting, so_far = screening(replication={"seeds": seeds}), [], {}
    while waiting := waiting + rehearsal.ask():
        rehearsal.tell(*waiting.pop(rng.integers(len(waiting))), simulate)
        if rng.random() < 0.2:
            so_far, earlier = found(rehearsal.findings()), so_far
            assert so_far.items() >= earlier.items()
    assert rehearsal.findings() == expected


def test_later_runs_do_not_overturn_a_decision():
    rehearsal = screening()
    before = rehearsal.finish(noisy())
    for cut, scenario in cuts_of(rehearsal).items():
        scenario.runs.append(Run(len(scenario.runs) + 1, "completed", {"y": 99.0 * cut}))
    assert rehearsal.ask() == []
    assert rehearsal.findings() == before


def test_a_factor_that_the_search_overlooks_is_caught_by_the_test_of_its_gap():
    def simulate(point, run):
        hides_factor_3 = point.sum() == 8 and run.replication == 1
        return noisy(deviation=0.05)(point, run) - 4 * hides_factor_3

    assert found(screening(replication={"count": 8}).finish(simulate)) == near(EFFECTS)


def test_an_excluded_run_is_replaced_and_a_redone_one_awaited():
    rehearsal, simulate = screening(), noisy(deviation=0.1)
    before = rehearsal.finish(simulate)
    scenario = cuts_of(rehearsal)[3]
    run = scenario.runs[1]
    scenario.runs[1] = run._replace(status="pending", outputs=None)
    assert (rehearsal.ask(), rehearsal.step.stop) == ([], None)
    rehearsal.tell(scenario, run, simulate)
    assert rehearsal.finish(simulate) == before

    scenario.runs[1] = run._replace(status="excluded")
    after = rehearsal.finish(simulate)
    assert len(scenario.runs) == 6
    assert found(before) != found(after) == near(EFFECTS)


@pytest.mark.parametrize(
    ("cut", "still_found"), [(8, EFFECTS), (2, {12: 3}), (0, {})], ids=["aside", "beside", "end"]
)
def test_a_scenario_that_always_fails_is_stepped_around_or_blocks(cut, still_found):
    rehearsal = screening()
    findings = rehearsal.finish(lambda x, run: None if x.sum() == cut else noisy()(x, run))
    lost = cuts_of(rehearsal)[cut]
    assert found(findings) == near(still_found)
    assert 8 <= len(lost.runs) <= 12
    if still_found != EFFECTS:
        assert f"numbers: {lost.number})" in rehearsal.step.blocked
        rehearsal.tell(lost, lost.runs[-1], noisy())
    assert found(rehearsal.finish(noisy())) == near(EFFECTS)


@pytest.mark.parametrize("seeds", ["independent", "common", "antithetic"])
@pytest.mark.parametrize("cap", [4, 12])
def test_a_cap_is_kept_and_what_it_cuts_short_is_named(cap, seeds):
    rehearsal = screening(replication={"seeds": seeds, "max_count": cap})
    findings = rehearsal.finish(noisy({3: 60}, 5))
    assert 3 in found(findings)
    assert max(len(scenario.runs) for scenario in rehearsal.history) == cap
    assert rehearsal.step.stop.reason == "max_count"
    undecided = next(group for group in findings.groups if group.status == "undecided")
    assert "do not cover" in findings.warnings[0]
    assert repr(undecided.last_factor) in findings.warnings[0]


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("budget", [2, 5, 10])
def test_a_budget_gives_the_largest_factor_and_a_limit_on_the_rest(budget, mirror):
    effects = {3: 30, 9: 3, 16: 4}
    rehearsal = screening(mirror=mirror, max_scenarios=budget // (2 - mirror) + 1 - mirror)
    findings = rehearsal.finish(noisy(effects, 0.2))
    assert len(rehearsal.history) <= rehearsal.method.max_scenarios
    assert rehearsal.step.stop.reason == "max_scenarios"
    assert (3 in found(findings)) == (budget == 10)
    assert (
        0 < findings.upper_limit - max(effects[key] for key in effects.keys() - found(findings)) < 9
    )

    rehearsal.method = rehearsal.method.model_copy(update={"max_scenarios": 99})
    assert found(rehearsal.finish(noisy(effects, 0.2))) == near(effects)


def test_responses_have_their_own_signs_and_yardsticks():
    signs = ["+"] * 8 + [{"cost": "+", "risk": "-"}] * 7 + ["unknown"]
    costs, risks = {2: 400, 10: 300, 16: -300}, {5: 3, 10: -4}
    rehearsal = screening(
        signs, responses=[{"name": "cost"}, {"name": "risk"}], critical={"cost": 200, "risk": 2}
    )
    findings = rehearsal.finish(
        lambda x, run: {"cost": noisy(costs, 30)(x, run), "risk": noisy(risks, 0.3)(x, run)}
    )
    assert found(findings, "cost") == pytest.approx(costs, abs=80)
    assert found(findings, "risk") == near(risks)
    assert [each.threshold for each in findings.responses] == [100, 1]
    assert [each.total_effect for each in findings.responses] == pytest.approx([1000, 7], rel=0.3)
    assert not findings.warnings


def test_a_wrong_sign_is_named():
    findings = screening().finish(noisy({3: -4, 12: 9}, 0.2))
    assert found(findings) == near({3: -4, 12: 9})
    (warning,) = findings.warnings
    assert "factor '3' on 'y' has the wrong sign" in warning


def test_a_categorical_factor_that_lowers_the_response():
    study = Study(factors=[{"name": "1", "levels": ["FIFO", "SPT"], "sign": "-"}], replication={})
    method = SequentialBifurcation(method="sequential_bifurcation", threshold=1)
    (entry,) = Rehearsal(study, method).finish(noisy({1: -3})).important
    assert entry.ci_low < -3 < entry.ci_high < 0


def test_outputs_that_have_not_varied_yet_are_no_proof():
    def simulate(point, run):
        return float(point[1] and run.replication > 15 and run.replication % 3 == 0)

    findings = screening("++", critical=0.2).finish(simulate)
    assert found(findings).keys() == {2}


def test_a_simulator_without_noise_ends_with_a_note():
    findings = screening().finish(noisy({3: 2.5}, 0))
    assert found(findings) == {3: 2.5}
    assert findings.important[0].std_error is None
    assert findings.upper_limit > 0
    assert "all the differences were equal" in findings.warnings[0]


@pytest.mark.parametrize(
    "response",
    [
        {"probability": 0.5},
        {"denominator": "n"},
        {"controls": [{"output": "n", "mean": 1}]},
        {"above": 11.5},
    ],
    ids=["quantile", "ratio", "controls", "proportion"],
)
def test_other_estimates(response):
    def simulate(point, run):
        cycle = 2.0 * stream(point, run).integers(2)
        scale = cycle if "denominator" in response else 1
        outputs = {"y": scale * noisy({3: 3})(point, run), "n": cycle}
        return {name: outputs[name] for name in rehearsal.study.output_names}

    effect = 1 if "above" in response else 3
    rehearsal = screening("++++", responses=[{"name": "y", **response}], critical=effect / 1.5)
    assert found(rehearsal.finish(simulate)) == pytest.approx({3: effect}, rel=0.2)


@pytest.mark.parametrize("size", [1e-290, 1e307])
def test_outputs_of_any_size(size):
    simulate = noisy({2: 16}, 0.1)
    findings = screening("++++", critical=size).finish(
        lambda x, run: size * (simulate(x, run) - 18)
    )
    assert found(findings) == pytest.approx({2: 16 * size}, rel=0.1)


def test_defaults():
    method = screening(critical=None, threshold=3).method
    assert (method.critical, method.alpha, method.power) == (6, 0.05, 0.95)
    assert screening().method.threshold == 1

    findings = screening(critical=None).finish(noisy({3: 400, 12: 100, 7: 1}))
    assert found(findings) == near({3: 400, 12: 100})
    assert findings.responses[0].critical == pytest.approx(10, abs=0.1)
    assert "the first runs chose it" in findings.warnings[0]
    assert screening(critical=None).finish(noisy({})).important == []
    assert screening(critical=None).finish(lambda point, run: 0).important == []


def test_options_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="must be above `threshold`"):
        screening(threshold=2)
    with pytest.raises(InputError, match="raise `max_count`"):
        screening(replication={"max_count": 1})
    method = SequentialBifurcation(method="sequential_bifurcation", critical=2)
    assert method.expects_noise
    with pytest.raises(InputError, match="add `replication`"):
        method.resolve(Study(factors=[{"name": "x", "low": 0, "high": 1}]), Limits())
