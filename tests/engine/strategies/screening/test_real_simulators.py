"""Screenings of the testbed's simulators, against their effects by brute force."""

import pytest

from benchmarks.testbed import screening_problems, truth
from tests.engine.strategies.screening.studies import effects, noisy, run_count, start

pytestmark = pytest.mark.slow


def installed(name):
    [problem] = (each for each in screening_problems() if each.name == name)
    if not problem.is_installed:
        pytest.skip(f"{problem.simulator} is not installed")
    return problem


def test_a_circuits_phase_margin_needs_no_signs():
    problem = installed("op_amp")
    true = truth(problem)["phase_margin"]
    findings = start(problem.factors, critical=true.critical).finish(
        lambda point, run: problem.simulate(point, run.seed)["phase_margin"]
    )
    found = effects(findings)
    assert found.keys() >= set(true.important)
    assert findings.upper_limit >= max(abs(true.effects[n]) for n in true.effects.keys() - found)


def test_the_default_separates_the_vital_few_for_each_of_a_circuits_responses():
    problem = installed("op_amp")
    study = {"responses": [{"name": name} for name in problem.responses]}
    rehearsal = start(problem.factors, study=study)
    findings = rehearsal.finish(lambda point, run: problem.simulate(point, run.seed))
    for screened in findings.responses:
        true, found = truth(problem)[screened.response], effects(findings, screened.response)
        assert true.important[0] in found
        assert len(found) <= 12
        assert screened.upper_limit < abs(true.effects[true.important[0]])


def test_a_queueing_network_with_common_seeds_takes_few_runs():
    problem = installed("clinic")
    rehearsal = start(problem.factors, study=noisy(seeds="common"))
    findings = rehearsal.finish(lambda point, run: problem.simulate(point, run.seed)["mean_wait"])
    assert effects(findings).keys() >= set(truth(problem)["mean_wait"].important[:3])
    assert run_count(rehearsal) < 300
