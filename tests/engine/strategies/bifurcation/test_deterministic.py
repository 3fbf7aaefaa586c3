import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doeservice.engine.core.errors import InputError
from doeservice.engine.history import History, Run, Scenario
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.bifurcation.method import SequentialBifurcation
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key

# The example of Jacoby and Harrison in Kleijnen (1997), §2.2; the sizes of the effects are ours.
EXAMPLE = {68: 2.0, 113: 5.0, 120: 3.0}
EXAMPLE_CUTS = [0, 64, 66, 67, 68, 72, 80, 96, 112, 113, 114, 116, 118, 119, 120, 128]


def study_of(signs, **fields):
    """Factors named 1, 2, ... on [0, 1], so that a slope is an effect."""
    factors = [
        {"name": str(number), "low": 0, "high": 1, "sign": sign}
        for number, sign in enumerate(signs, 1)
    ]
    return Study(factors=factors, **fields)


def screening(study, mirror=False, **options):
    method = SequentialBifurcation(method="sequential_bifurcation", mirror=mirror, **options)
    return Rehearsal(study, method)


def linear(effects, failing=()):
    def simulate(point, run):
        if point.sum() in failing:
            return None
        return 10 + sum(effect * point[number - 1] for number, effect in effects.items())

    return simulate


def found(findings, response="y"):
    json.dumps(findings.model_dump(), allow_nan=False)
    return {int(row.factor): row.effect for row in findings.important if row.response == response}


def cuts_of(rehearsal):
    return {int(scenario.point.sum()): scenario for scenario in rehearsal.history}


def test_the_example_takes_its_sixteen_scenarios():
    rehearsal = screening(study_of("+" * 128))
    findings = rehearsal.finish(linear(EXAMPLE))
    assert sorted(cuts_of(rehearsal)) == EXAMPLE_CUTS
    assert list(found(findings).items()) == [(113, 5), (120, 3), (68, 2)]
    assert (findings.upper_limit, findings.warnings) == (0, [])
    assert rehearsal.step.stop.reason == "complete"

    groups = findings.groups
    assert [group.first_factor for group in groups if group.status == "important"] == [
        str(number) for number in EXAMPLE
    ]
    for position, group in enumerate(groups):
        parts = [part for part in groups if part.parent == position]
        assert len(parts) == (2 if group.status == "split" else 0)
        if parts:
            assert sum(part.size for part in parts) == group.size
            assert sum(part.effects["y"] for part in parts) == group.effects["y"]


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(1, 70), st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 2.5]))
def test_finds_the_true_effects_with_results_in_any_order(count, seed, mirror, threshold):
    rng = np.random.default_rng(seed)
    effects = rng.uniform(-9, 9, count) * (rng.random(count) < 0.15)
    signs = np.where(rng.random(count) < 0.1, "unknown", np.where(effects < 0, "-", "+"))
    interactions = np.triu(rng.normal(size=(count, count)), 1) * mirror

    def simulate(point, run):
        return 1000 + effects @ point + (point - 0.5) @ interactions @ (point - 0.5)

    rehearsal = screening(study_of(signs.tolist()), mirror, threshold=threshold)
    waiting = []
    while waiting := waiting + rehearsal.ask():
        rehearsal.tell(*waiting.pop(rng.integers(len(waiting))), simulate)
    findings = rehearsal.findings()

    is_important = np.abs(effects) > threshold
    expected = {int(place) + 1: effects[place] for place in np.flatnonzero(is_important)}
    assert found(findings) == pytest.approx(expected)
    if findings.warnings:
        assert mirror
        assert findings.upper_limit is None
        assert all("interact strongly" in warning for warning in findings.warnings)
    else:
        assert np.abs(effects[~is_important]).max(initial=0) - 1e-9 <= findings.upper_limit
        assert mirror or findings.upper_limit <= threshold


@pytest.mark.parametrize(
    ("important", "count", "average", "studies"),
    [(15, 281, 69, 6), (11, 92, 39, 8), (10, 10_000, 103, 1)],
)
def test_average_number_of_scenarios(important, count, average, studies):
    rng, study, spent = np.random.default_rng(0), study_of("+" * count), []
    for _ in range(studies):
        effects = dict.fromkeys((rng.choice(count, important, replace=False) + 1).tolist(), 1.0)
        rehearsal = screening(study)
        assert found(rehearsal.finish(linear(effects))) == effects
        spent.append(len(rehearsal.history))
    # The standard deviation between studies is about 4 or less in all three cases.
    assert np.mean(spent) == pytest.approx(average, abs=0.5 + 3 * 4 / np.sqrt(studies))


def test_defaults_mirror_and_drop_only_tiny_effects():
    method = SequentialBifurcation(method="sequential_bifurcation")
    rehearsal = Rehearsal(study_of("+" * 128), method)
    findings = rehearsal.finish(linear({68: 100, 113: 0.5, 120: 0.25, 3: 0.05}))
    assert found(findings) == pytest.approx({68: 100, 113: 0.5, 120: 0.25})
    assert findings.responses[0].threshold == pytest.approx(0.1008)
    assert findings.upper_limit == pytest.approx(0.05)
    assert len(rehearsal.history) == 30


@pytest.mark.parametrize("offset", [0, 1e9])
def test_rounding_makes_no_factor_important(offset):
    sizes = np.random.default_rng(0).uniform(1, 50, 300)

    def simulate(point, run):
        there_and_back = [*(sizes * point), *(-sizes * point)[::-1]]
        return np.cumsum([offset + 0.1, 0.7 * point[16], *there_and_back])[-1] + 30 * point[200]

    findings = screening(study_of("+" * 300), threshold=0).finish(simulate)
    assert found(findings) == pytest.approx({17: 0.7, 201: 30}, abs=1e-5)
    assert not findings.warnings


@pytest.mark.parametrize("size", [1e-300, 1e308])
def test_outputs_of_any_size(size):
    rehearsal = screening(study_of("++++"), mirror=True, threshold=size / 2)
    findings = rehearsal.finish(lambda point, run: size * (point[0] + point[2] - 1))
    assert found(findings) == {1: size, 3: size}


def test_open_groups_are_offered_together_largest_first():
    rehearsal, simulate = screening(study_of("+" * 16)), linear({1: 1, 6: 4, 11: 2, 16: 3})
    for _ in range(3):
        for scenario, run in rehearsal.ask():
            rehearsal.tell(scenario, run, simulate)
    assert [scenario.point.sum() for scenario, _ in rehearsal.ask(demand=0)] == [6, 14, 10, 2]
    assert rehearsal.ask() == []
    assert rehearsal.step.stop is None


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("budget", [2, 3, 9, 17, 25])
def test_a_budget_goes_to_the_largest_groups_and_can_be_raised(budget, mirror):
    effects = {5: 1, 40: 2, 68: 50, 100: 1, 125: 3}
    rehearsal = screening(study_of("+" * 128), mirror, max_scenarios=budget)
    findings = rehearsal.finish(linear(effects))
    assert budget - mirror <= len(rehearsal.history) <= budget
    assert rehearsal.step.stop.reason == "max_scenarios"
    assert (68 in found(findings)) == (budget >= 2 + 7 * (1 + mirror))
    assert findings.upper_limit >= max(effects[key] for key in effects.keys() - found(findings))

    rehearsal.method = rehearsal.method.model_copy(update={"max_scenarios": 500})
    assert found(rehearsal.finish(linear(effects))) == effects


def test_lost_scenarios_are_stepped_around():
    rehearsal = screening(study_of("+" * 128))
    assert found(rehearsal.finish(linear(EXAMPLE, failing={63, 64, 65, 96}))) == EXAMPLE
    assert rehearsal.step.stop.reason == "complete"


@pytest.mark.parametrize(("cut", "still_found"), [(0, {}), (67, {113: 5, 120: 3})])
def test_a_scenario_that_cannot_be_spared_blocks_until_it_is_redone(cut, still_found):
    rehearsal = screening(study_of("+" * 128))
    assert found(rehearsal.finish(linear(EXAMPLE, failing={cut}))) == still_found
    lost = cuts_of(rehearsal)[cut]
    assert f"numbers: {lost.number})" in rehearsal.step.blocked
    assert rehearsal.step.stop is None

    rehearsal.tell(lost, lost.runs[0], linear(EXAMPLE))
    assert found(rehearsal.finish(linear(EXAMPLE))) == EXAMPLE


def test_a_simulator_that_keeps_failing_is_not_tried_at_every_cut():
    rehearsal = screening(study_of("+" * 1000))
    rehearsal.finish(linear(EXAMPLE, failing=range(1, 1000)))
    assert rehearsal.step.blocked
    assert len(rehearsal.history) < 25


def test_excluding_a_wrong_result_undoes_its_harm():
    rehearsal, simulate = screening(study_of("+" * 128)), linear(EXAMPLE)
    misled = rehearsal.finish(lambda point, run: simulate(point, run) + (point.sum() == 64))
    assert found(misled) != EXAMPLE
    cuts_of(rehearsal)[64].runs[0] = Run(1, "excluded")
    assert found(rehearsal.finish(simulate)) == EXAMPLE


def test_observations_are_used_without_reading_their_points():
    rehearsal = screening(study_of("+" * 128), max_scenarios=2)
    points = [1.0 * (np.arange(128) < cut) for cut in EXAMPLE_CUTS]
    runs = [Run(1, "completed", {"y": linear(EXAMPLE)(p, None)}, planned=False) for p in points]
    rehearsal.history = History(
        Scenario(number, point_key(point), np.empty(0), [run])
        for number, (point, run) in enumerate(zip(points, runs, strict=True), 1)
    )
    assert rehearsal.ask() == []
    assert found(rehearsal.findings()) == EXAMPLE
    assert json.loads(json.dumps(rehearsal.step.state)) == rehearsal.step.state


def test_a_wrong_sign_is_named():
    findings = screening(study_of("+" * 16)).finish(linear({3: -2, 12: 5}))
    assert found(findings) == {3: -2, 12: 5}
    (warning,) = findings.warnings
    assert "factor '3' on 'y' has the wrong sign" in warning

    early = screening(study_of("+" * 16), max_scenarios=3).finish(linear({3: -2, 12: 5}))
    assert "the 8 factors from '1' to '8'" in early.warnings[0]


def test_unknown_signs_cannot_cancel_and_give_no_early_limit():
    study, effects = study_of(["unknown", "+", "unknown", "+"]), {1: 4, 3: -4}
    assert found(screening(study).finish(linear(effects))) == effects
    assert screening(study, max_scenarios=3).finish(linear(effects)).upper_limit is None


def test_a_group_is_split_if_any_response_needs_it():
    study = study_of("+" * 40, responses=[{"name": "cost"}, {"name": "risk"}])
    findings = screening(study).finish(
        lambda point, run: {"cost": 1e6 * point[4], "risk": 1e-6 * point[30]}
    )
    assert (found(findings, "cost"), found(findings, "risk")) == ({5: 1e6}, {31: 1e-6})


def test_categorical_factors_need_two_levels():
    rule = {"name": "1", "levels": ["FIFO", "SPT"], "sign": "-"}
    assert found(screening(Study(factors=[rule])).finish(linear({1: -3}))) == {1: -3}
    with pytest.raises(InputError, match="has 3 levels"):
        screening(Study(factors=[rule | {"levels": ["FIFO", "SPT", "EDD"]}]))


def test_signs_and_thresholds_go_by_response_on_shared_scenarios():
    signs = ["+"] * 30 + [{"cost": "+", "risk": "-"}] * 30 + [{"cost": "-", "risk": "unknown"}, "-"]
    study = study_of(signs, responses=[{"name": "cost"}, {"name": "risk"}])
    costs, risks = {3: 5, 40: 5, 50: 0.5, 61: -2}, {4: 1, 40: -1, 61: 3, 62: -1}
    rehearsal = screening(study, threshold={"cost": 1, "risk": 0.1})
    findings = rehearsal.finish(
        lambda point, run: {"cost": linear(costs)(point, run), "risk": linear(risks)(point, run)}
    )
    assert (found(findings, "cost"), found(findings, "risk")) == ({3: 5, 40: 5, 61: -2}, risks)
    assert [each.upper_limit for each in findings.responses] == [0.5, 0]
    assert not findings.warnings
    assert len(rehearsal.history) <= 20


def test_a_response_that_always_moves_the_other_way_costs_nothing():
    study = study_of([{"y": "+", "slack": "-"}] * 128, responses=[{"name": "y"}, {"name": "slack"}])
    rehearsal, simulate = screening(study), linear(EXAMPLE)
    findings = rehearsal.finish(lambda x, run: {"y": simulate(x, run), "slack": -simulate(x, run)})
    assert found(findings, "slack") == {number: -size for number, size in EXAMPLE.items()}
    assert sorted(cuts_of(rehearsal)) == EXAMPLE_CUTS


def test_good_guesses_save_scenarios_and_bad_ones_lose_no_factor():
    effects, spent = {5: 1, 70: 2, 140: 3, 260: 4}, []
    for guessed in (effects, {}, {1: 9, 2: 8, 70: 1}):
        guesses = {str(number): size for number, size in guessed.items()}
        rehearsal = screening(study_of("+" * 300), guesses=guesses)
        assert found(rehearsal.finish(linear(effects))) == effects
        spent.append(len(rehearsal.history))
    assert spent[0] < spent[1] / 3


def test_a_ratio_without_a_value_is_stepped_around():
    study = study_of("+" * 8, responses=[{"name": "y", "denominator": "n"}])
    findings = screening(study).finish(
        lambda point, run: {"y": 6 * point[0], "n": 2.0 * (point.sum() != 4)}
    )
    assert found(findings) == {1: 3}


@pytest.mark.parametrize("option", ["threshold", "guesses"])
def test_names_in_options_are_checked(option):
    with pytest.raises(InputError, match="There is no") as refusal:
        screening(study_of("++"), **{option: {"z": 1}})
    assert refusal.value.location == ("design", option, "z")


def test_names_in_signs_are_checked():
    with pytest.raises(ValueError, match=r"no response 'Y'\. Did you mean 'y'"):
        study_of([{"Y": "-"}])
