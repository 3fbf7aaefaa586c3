"""Changing, correcting and deleting from the command line."""

import json
from pathlib import Path
from uuid import uuid4

import pytest

from tests.support.runner import line_study


@pytest.fixture
def finished(client):
    experiment = client.create(line_study(4, name=uuid4().hex))
    experiment.run(lambda x: x, quiet=True)
    return experiment


def test_a_higher_budget_sets_a_finished_experiment_going(doe, client):
    experiment = client.create(line_study(design={"method": "sobol", "scenarios": 4}))
    experiment.run(lambda x: x, quiet=True)
    assert "4 completed, 4 pending" in doe("change", experiment.id, "--scenarios", "8")


def test_a_change_that_says_nothing_or_says_it_twice_is_refused(doe, finished):
    assert "Say what to change" in doe("change", finished.id, status=1)
    assert "not by both" in doe(
        "change", finished.id, "--name", "a", "--option", "name=b", status=1
    )


def test_a_mistyped_run_changes_none_of_the_others(doe, finished):
    assert "run_typo" in doe("exclude", finished.id, finished.runs()[0]["id"], "run_typo", status=1)
    assert finished.runs("excluded") == []


def test_nothing_is_deleted_without_a_yes_or_by_a_shared_name(doe, client, finished):
    assert "4 completed runs. Add --yes" in doe("delete", finished.id, status=1)
    twin = client.create(line_study(name=finished.details["name"]))
    assert twin.id in doe("delete", finished.details["name"], "--yes", status=1)
    assert {finished.id, twin.id} <= {each["id"] for each in client.experiments()}


@pytest.mark.parametrize("has_simulator", [True, False])
def test_a_follow_up_names_the_study_file_that_has_the_simulator(doe, doe_run, has_simulator):
    section, command = {"simulator": {"command": ["echo", "{x}"]}}, ("--", "echo", "{x}")
    Path("my study.json").write_text(json.dumps(line_study(2) | (section if has_simulator else {})))
    first = doe_run("my study.json", *(() if has_simulator else command)).experiment
    hint = doe("follow-up", first.id, "--factor", "x")
    assert hint.endswith("--simulator 'my study.json'\n") == has_simulator
    assert ("-- COMMAND" in hint) != has_simulator
