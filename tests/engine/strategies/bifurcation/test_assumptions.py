"""What the summary says when the assumptions are not stated, or do not hold."""

import numpy as np
import pytest

from benchmarks.testbed import screening_problems, truth
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.study import Study

NOISE = pytest.mark.parametrize("deviation", [0, 0.05], ids=["exact", "noisy"])


def bifurcation(count=20, sign="+", study=None, **options):
    stated = {"sign": sign} if sign else {}
    factors = [{"name": f"x{number}", "low": 0, "high": 1, **stated} for number in range(count)]
    method = SequentialBifurcation(method="sequential_bifurcation", **options)
    return Rehearsal(Study(**{"factors": factors} | (study or {})), method)


def screen(response, deviation=0, sign="+", **options):
    def simulate(point, run):
        value = response(point)
        return value + deviation * (value < 1e10) * np.random.default_rng(run.seed).normal()

    if deviation:
        options |= {"threshold": 0.4, "study": {"replication": {}}}
    return bifurcation(sign=sign, **options).finish(simulate)


def warns(findings, words):
    return any(words in warning and "`screening`" in warning for warning in findings.warnings)


def problem_named(name):
    problem = next(each for each in screening_problems() if each.name == name)
    if not problem.is_installed:
        pytest.skip(f"{problem.simulator} is not installed")
    return problem


@NOISE
def test_signs_that_were_only_assumed_are_pointed_out(deviation):
    findings = screen(lambda x: 20 * x[4] - 20 * x[5] + x[15], deviation, sign=None)
    assert warns(findings, "was assumed")
    assert "assumed" in findings.finding
    assert "any effect" not in findings.finding


def test_unknown_signs_assume_nothing():
    findings = screen(lambda x: 20 * x[4] - 20 * x[5] + x[15], sign="unknown")
    assert (findings.important_factors(), findings.warnings) == (["x4", "x5", "x15"], [])


@NOISE
def test_a_wrong_sign_withdraws_the_limit(deviation):
    findings = screen(lambda x: 5 * x[12] - 2 * x[3], deviation)
    assert warns(findings, "wrong sign")
    assert findings.upper_limit is findings.responses[0].upper_limit is None


@NOISE
@pytest.mark.parametrize("combine", [np.min, np.max, np.prod])
def test_a_bottleneck_or_a_product_withdraws_the_limit(combine, deviation):
    findings = screen(lambda x: combine(1 + 9 * x[[2, 7, 11, 16]]), deviation)
    assert warns(findings, "interact strongly")
    assert findings.upper_limit is None
    assert "may have been missed" in findings.finding
    assert "no other" not in findings.finding


def test_the_limit_names_the_interactions_that_it_rules_out():
    mild = screen(lambda x: 5 * x[2] + 3 * x[11] + x[2] * x[11])
    assert (mild.upper_limit, mild.warnings) == (0, [])
    assert "interact only in pairs" in mild.finding
    assert "do not interact" in screen(lambda x: x[[2, 7]].min(), mirror=False).finding


@NOISE
@pytest.mark.parametrize("mirror", [False, True])
def test_additive_responses_with_stated_signs_get_no_warning(mirror, deviation):
    rng = np.random.default_rng(0)
    for _ in range(10):
        effects = np.zeros(20)
        effects[rng.choice(20, 3, replace=False)] = 10 ** rng.uniform(0, 9, 3)
        findings = screen(lambda x, effects=effects: effects @ x, deviation, mirror=mirror)
        assert findings.warnings == []
        assert findings.upper_limit is not None


@pytest.mark.parametrize("threshold", [None, 0.5])
@pytest.mark.parametrize("penalty", [1e10, 1e30, -9999])
def test_a_penalty_is_named_and_hides_no_factor(penalty, threshold):
    findings = screen(
        lambda x: penalty if x[5] and x[6] else 5 * x[2] + 3 * x[11] + 4 * x[17],
        threshold=threshold,
    )
    effects = {each.factor: each.effect for each in findings.important}
    assert [effects[name] for name in ("x2", "x11", "x17")] == [5, 3, 4]
    assert warns(findings, f"gave {penalty:g}")
    assert findings.upper_limit is None


def test_a_penalty_among_noisy_outputs_is_named():
    findings = screen(lambda x: 1e10 if x[5] and x[6] else 5 * x[2] + 3 * x[11], 0.05)
    assert warns(findings, "gave 1e+10")
    assert {"x2", "x11"} <= set(findings.important_factors())


def test_each_response_has_its_own_limit():
    responses = [{"name": name} for name in ("hertz", "watts", "margin")]
    findings = bifurcation(study={"responses": responses}).finish(
        lambda x, run: {
            "hertz": 1e6 * x[1] + 300 * x[9],
            "watts": x[1] + 2e-4 * x[14],
            "margin": x[[1, 18]].min(),
        }
    )
    assert "above 300 on 'hertz' or 0.0002 on 'watts'." in findings.finding
    assert "assumptions for 'margin'" in findings.finding
    assert findings.responses[2].upper_limit is findings.upper_limit is None


@pytest.mark.parametrize("seed", range(3))
def test_a_circuit_without_signs_gets_no_limit_below_a_missed_effect(seed):
    circuit = problem_named("op_amp")
    order = np.random.default_rng(seed).permutation(circuit.factor_names).tolist()
    shuffled, effects = circuit.reduced(order), truth(circuit)["phase_margin"].effects
    study = {"factors": shuffled.factors, "responses": [{"name": "phase_margin"}]}
    findings = bifurcation(study=study, threshold=5).finish(
        lambda x, run: shuffled.simulate(x, 0)["phase_margin"]
    )
    missed = max(abs(effects[name]) for name in effects.keys() - findings.important_factors())
    assert findings.upper_limit is None or findings.upper_limit >= missed
    assert any("`screening`" in warning for warning in findings.warnings)


def test_the_default_critical_effect_does_not_come_from_a_congested_extreme():
    def mean_wait(point, run):
        rng, traffic = np.random.default_rng(run.seed), 0.5 + 0.45 * point[five].mean()
        steps = rng.exponential(size=999) - rng.exponential(size=999) / traffic
        walk = np.concatenate([[0], np.cumsum(steps)])
        return np.mean(walk - np.minimum.accumulate(walk))

    five = [0, 14, 17, 21, 23]
    rehearsal = bifurcation(30, study={"replication": {}, "seed": 5})
    findings = rehearsal.finish(mean_wait)
    assert set(findings.important_factors()) == {f"x{number}" for number in five}
    assert sum(len(scenario.runs) for scenario in rehearsal.history) < 5000


def test_a_total_effect_without_any_large_factor_is_not_called_nothing():
    findings = bifurcation(study={"replication": {}}).finish(
        lambda x, run: 0.2 * x.sum() + np.random.default_rng(run.seed).normal()
    )
    assert findings.important == []
    assert findings.finding.startswith("Together the factors change 'y' by about")


@pytest.mark.parametrize(("deviation", "is_costly"), [(0.25, False), (2, True)])
def test_the_runs_are_forecast_and_a_cheaper_method_is_named(deviation, is_costly):
    def simulate(point, run):
        noise = deviation * np.random.default_rng(run.seed).normal()
        return point[[3, 12, 21, 30, 44]] @ [2, 2, 2, 3, 5] + noise

    rehearsal = bifurcation(50, study={"replication": {}}, critical=2)
    spent, forecasts = 0, []
    while added := rehearsal.ask():
        if (remaining := rehearsal.findings().remaining_runs) is not None:
            assert remaining >= len(added)
            forecasts.append(spent + remaining)
        for scenario, run in added:
            rehearsal.tell(scenario, run, simulate)
        spent += len(added)
    findings = rehearsal.findings()
    assert spent / 2 < np.median(forecasts) < 2 * spent
    assert findings.remaining_runs == 0
    assert ("`screening` is likely to take far fewer" in findings.finding) == is_costly


def test_a_queueing_network_gets_a_forecast_after_its_first_runs():
    clinic = problem_named("clinic")
    effects = truth(clinic)["mean_wait"].effects
    factors = [
        each | {"sign": "-" if effects[each["name"]] < 0 else "+"} for each in clinic.factors
    ]
    study = {"factors": factors, "replication": {"seeds": "common"}}
    rehearsal = bifurcation(study=study)
    for scenario, run in rehearsal.ask():
        rehearsal.tell(scenario, run, lambda x, run: clinic.simulate(x, run.seed)["mean_wait"])
    findings = rehearsal.findings()
    assert f"needs roughly {findings.remaining_runs:,} more runs" in findings.finding
    assert "`screening` is likely to take far fewer runs" in findings.finding
