"""The short form of `benchmarks/crashes.py`, with the three methods side by side."""

import math
from copy import deepcopy
from dataclasses import replace

import pytest

from tests.support.crashes.storm import DEPLOYMENTS, run_storm
from tests.support.crashes.subjects import SUBJECTS

pytestmark = pytest.mark.slow


def short_storm(deployment, folder, kills):
    subjects = {name: make(size=1) for name, make in SUBJECTS.items()}
    outcome = run_storm(DEPLOYMENTS[deployment], subjects, folder, kills=kills, seed=1)
    assert outcome.faults == []
    assert outcome.kills["planning"] > 0
    assert "cut off" in outcome.ledger.answers
    return outcome


def test_nothing_is_lost_when_the_server_is_killed_and_the_audit_would_tell(tmp_path):
    outcome = short_storm("sqlite", tmp_path, kills=1)
    for spoil, fault in SPOILERS.items():
        spoiled = deepcopy(outcome)
        spoil(spoiled.ledger, spoiled.stored)
        assert fault in " ".join(spoiled.faults), spoil.__name__


@pytest.mark.parametrize("deployment", ["sqlite-two-processes", "postgresql-two-replicas"])
def test_nothing_is_lost_when_several_processes_are_killed(deployment, tmp_path):
    short_storm(deployment, tmp_path, kills=2)


def lose_a_result(ledger, stored):
    stored[ledger.results[0].run_id]["outputs"] = None


def change_the_last_bit(ledger, stored):
    outputs = stored[ledger.results[0].run_id]["outputs"]
    outputs["y"] = math.nextafter(outputs["y"], 1)


def lose_an_error(ledger, stored):
    stored[ledger.errors[0][0]]["history"] = []


def lease_a_millisecond_early(ledger, stored):
    last = last_lease(ledger, stored)
    ledger.leases.append(replace(last, number=last.number + 1, start=last.end - 1))
    stored[last.run_id]["lease"] += 1


def lease_a_finished_run(ledger, stored):
    last = last_lease(ledger, stored)
    ledger.leases.append(replace(last, number=last.number + 1, start=last.end, asked_at=math.inf))
    stored[last.run_id]["lease"] += 1


def lease_to_nobody(ledger, stored):
    stored[ledger.leases[0].run_id]["lease"] += 1


def last_lease(ledger, stored):
    return next(
        lease
        for lease in ledger.leases
        if lease.number == stored[lease.run_id]["lease"] and not lease.given_back
    )


SPOILERS = {
    lose_a_result: "has lost its acknowledged result",
    change_the_last_bit: "was acknowledged",
    lose_an_error: "0 times in its history",
    lease_a_millisecond_early: "at once",
    lease_a_finished_run: "handed out after its result",
    lease_to_nobody: "but workers got the numbers",
}
