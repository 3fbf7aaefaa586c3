"""The ways in which a simulator says that a scenario is not allowed."""

from collections import Counter

import pytest

from doeservice import Infeasible
from doeservice.client import SimulatorError
from doeservice.client.commands.outputs import read_printed, read_results
from doeservice.client.errors import RunError
from doeservice.client.runs import WantedOutputs
from tests.support.runner import counts, line_study

WAIT = WantedOutputs(("wait",))
GRID = {"method": "full_factorial", "levels": 21}


@pytest.mark.parametrize("wanted", [WAIT, WantedOutputs(("y",), are_named=False)])
@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("infeasible: too hot", "too hot"),
        ("starting\nINFEASIBLE = load above 1.2\n", "load above 1.2"),
        ("infeasible: 3 servers are too few", "3 servers are too few"),
        ("infeasible", "no reason given"),
        ('{"infeasible": "too hot"}', "too hot"),
        ('{"wait": null, "infeasible": true}', "no reason given"),
    ],
)
def test_what_a_command_may_print_or_write(text, reason, wanted):
    for read, content in ((read_printed, text), (read_results, text.encode())):
        with pytest.raises(Infeasible, match=f"^{reason}$"):
            read(content, wanted)


@pytest.mark.parametrize("text", ["wait=2\ninfeasible=0", '{"wait": 2, "infeasible": "a little"}'])
def test_outputs_that_are_all_there_stay_outputs(text):
    assert read_printed(text, WAIT) == {"wait": 2}


@pytest.mark.parametrize("text", ["infeasible: no", "infeasible=0", "the LP is infeasible"])
def test_other_mentions_are_errors(text):
    with pytest.raises(RunError):
        read_printed(text, WAIT)


def test_a_long_streak_is_not_taken_for_a_broken_simulator_or_retried(client):
    experiment, calls = client.create(line_study(design=GRID)), Counter()

    def simulate(x):
        calls[x] += 1
        if x < 0.5:
            raise Infeasible("too low")
        return x if x == 1 else {"infeasible": "still too low"}

    experiment.run(simulate)
    assert set(calls.values()) == {1}
    assert experiment.retry_failed() == 0
    assert counts(experiment) == {"completed": 1, "failed": 20, "infeasible": 20}


def test_infeasible_runs_do_not_hide_a_broken_simulator(client):
    experiment = client.create(line_study(design=GRID))
    with pytest.raises(SimulatorError, match="ZeroDivisionError"):
        experiment.run(lambda x: {"infeasible": "too low"} if x < 0.2 else x / 0)
    assert counts(experiment) == {"failed": 4, "infeasible": 4, "pending": 17}


def test_tell_and_observe(client):
    experiment = client.create(line_study(3))
    first, second, third = experiment.ask(3)
    experiment.tell(first, infeasible="a")
    experiment.tell(second, error=Infeasible("b"))
    experiment.tell(third, {"infeasible": "c"})
    experiment.observe([{"x": 0.123, "y": float("nan"), "infeasible": "d"}])
    assert [run["infeasible"] for run in experiment.runs("infeasible")] == list("abcd")
