import json
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from doeservice.cli.main import main
from doeservice.client import Experiment


class Printed(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def call_doe(monkeypatch, capsys):
    """`doe`, called in this process."""

    def call(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["doe", *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        return Printed(end.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def doe(call_doe, client, monkeypatch):
    """What a command prints against a running service; its errors, if it is meant to fail."""
    monkeypatch.setenv("DOE_URL", client.url)

    def call(*arguments, status=0):
        printed = call_doe(*arguments)
        assert printed.status == status, printed.err
        return printed.err if status else printed.out

    return call


class Done(NamedTuple):
    status: int
    out: str
    err: str
    experiment: Experiment | None


@pytest.fixture
def doe_run(client, call_doe, monkeypatch):
    # Nothing signals these runs, and a hundred waits for a signal would add up.
    monkeypatch.setattr("doeservice.client.worker.stopping.HOLD_SECONDS", 0.02)

    def run(study, *arguments, as_json=True):
        if isinstance(study, dict):
            Path("study.json").write_text(json.dumps(study))
            study = "study.json"
        flags = ["--url", client.url, *["--json"] * as_json]
        status, out, err = call_doe("run", study, *flags, *arguments)
        experiment = client.experiment(json.loads(out)["id"]) if out and as_json else None
        return Done(status, out, err, experiment)

    return run
