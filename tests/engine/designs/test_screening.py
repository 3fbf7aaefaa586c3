"""The ranked main effects of the two-level designs."""

import json

import numpy as np
import pytest

from doeservice.engine.designs.classic.definitive_screening import DefinitiveScreening
from doeservice.engine.designs.classic.plackett_burman import PlackettBurman
from doeservice.engine.designs.classic.supersaturated import Supersaturated
from doeservice.engine.designs.classic.webb import Webb
from doeservice.engine.designs.fractions.fractional_factorial import FractionalFactorial
from doeservice.engine.history import History
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study

# The number of factors, the design, its replication, and the number of scenarios that fail.
CASES = {
    "saturated": (11, PlackettBurman(), None, 0),
    "spare columns": (8, PlackettBurman(center_points=1), None, 0),
    "missing run": (11, PlackettBurman(), None, 1),
    "foldover": (11, PlackettBurman(foldover=True), None, 1),
    "fraction": (7, FractionalFactorial(), None, 0),
    "supersaturated": (24, Supersaturated(), None, 0),
    "definitive": (10, DefinitiveScreening(), None, 0),
    "webb": (10, Webb(), None, 0),
    "replicated": (11, PlackettBurman(), {"count": 3}, 0),
    "common seeds": (11, PlackettBurman(), {"count": 3, "seeds": "common"}, 0),
}


class Planned:
    """A design that is laid out once, and can be given new results again and again."""

    def __init__(self, count, method, replication=None, lost=0):
        factors = [{"name": f"x{number}", "low": 0, "high": 1} for number in range(count)]
        self.rehearsal = Rehearsal(Study(factors=factors, replication=replication), method)
        self._runs, self._lost = self.rehearsal.ask(), range(2, 2 + lost)

    def findings(self, response):
        for scenario, run in self._runs:
            output = None if scenario.number in self._lost else response(scenario.point)
            self.rehearsal.tell(scenario, run, lambda point, run, output=output: output)
        return self.rehearsal.findings()


def effects_of(findings):
    json.dumps(findings.model_dump(), allow_nan=False)
    return {each.factor: each.effect for each in findings.important}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_exact_data_give_the_ranked_effects(case, unit):
    design = Planned(*CASES[case])
    findings = design.findings(lambda x: unit * (100 + x[2] + 6 * x[1] - 3 * x[4]))
    assert findings.important_factors() == ["x1", "x4", "x2"]
    assert np.divide(list(effects_of(findings).values()), unit) == pytest.approx([6, -3, 1])
    assert design.findings(lambda x: unit).important == []


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_false_alarms_are_rare_and_large_effects_are_found(case):
    design, rng, studies = Planned(*CASES[case]), np.random.default_rng(0), 30
    false_alarms = found = 0
    for _ in range(studies):
        false_alarms += bool(design.findings(lambda x: rng.normal()).important)
        listed = effects_of(design.findings(lambda x: 8 * x[1] - 7 * x[4] + rng.normal())).keys()
        false_alarms += bool(listed - {"x1", "x4"})
        found += listed >= {"x1", "x4"}
    # With a rate of 5%, more than 8 of 60 happen once in 300 times.
    assert false_alarms <= 8
    assert found >= 0.9 * studies


@pytest.mark.parametrize("case", ["spare columns", "foldover", "fraction", "definitive"])
def test_an_interaction_neither_hides_a_factor_nor_adds_one(case):
    findings = Planned(*CASES[case]).findings(lambda x: 6 * x[1] + 3 * x[4] + 4 * x[1] * x[4])
    assert effects_of(findings) == pytest.approx({"x1": 8, "x4": 5})


def test_common_seeds_cancel_and_replications_give_intervals():
    rng = np.random.default_rng(0)
    factors = [{"name": f"x{number}", "low": 0, "high": 1} for number in range(7)]
    study = Study(factors=factors, replication={"count": 4, "seeds": "common"})
    findings = Rehearsal(study, PlackettBurman()).finish(
        lambda x, run: x[3] + 100 * np.random.default_rng(run.seed).normal() + 0.1 * rng.normal()
    )
    (entry,) = findings.important
    assert 0.8 < entry.ci_low < entry.effect < entry.ci_high < 1.2
    assert entry.std_error == pytest.approx(2 * 0.1 / 32**0.5, rel=0.4)


def test_an_effect_that_may_be_an_interaction_is_pointed_out():
    design = Planned(7, FractionalFactorial(generators=["D=AB", "E=AC", "F=BC", "G=ABC"]))
    (warning,) = design.findings(lambda x: x[0] + x[1] + 2 * x[0] * x[1]).warnings
    assert "'x3' with that of 'x0' and 'x1'" in warning
    assert design.findings(lambda x: x[0] + 2 * x[1]).warnings == []


@pytest.mark.parametrize("case", ["saturated", "fraction", "definitive", "replicated"])
def test_a_value_that_always_fails_is_named(case):
    findings = Planned(*CASES[case]).findings(lambda x: 5 * x[1] + 2 * x[2] if x[3] else None)
    assert "'x3' always fails at its low value, 0" in findings.warnings[0]
    assert effects_of(findings) == pytest.approx({"x1": 5, "x2": 2})


def test_a_penalty_is_named():
    findings = Planned(11, PlackettBurman()).findings(
        lambda x: 1e10 if x[5] and x[6] else 5 * x[2] + 3 * x[1]
    )
    assert "gave 1e+10" in findings.warnings[0]


@pytest.mark.parametrize("lost", [0, 2])
def test_a_large_design_is_ranked_with_and_without_missing_runs(lost):
    findings = Planned(499, PlackettBurman(), lost=lost).findings(lambda x: 2 * x[400] - x[7])
    assert findings.important_factors() == ["x400", "x7"]


def test_a_sample_of_the_scenarios_is_not_ranked():
    design = Planned(11, PlackettBurman())
    assert design.findings(lambda x: x[1]).important
    design.rehearsal.history = History(list(design.rehearsal.history)[:10])
    assert design.rehearsal.findings().important == []
