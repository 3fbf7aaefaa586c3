"""A scheduler signals the simulator and the worker in either order. Nothing partial is stored."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from doeservice.client import ServiceError
from doeservice.client.worker import stopping
from tests.support.runner import counts, line_study
from tests.support.server import DOE, wait_for

pytestmark = pytest.mark.slow

MAX_GAP_SECONDS = 0.2
SEQUENTIAL = {
    "factors": [{"name": name, "low": 0, "high": 1} for name in "xabcdefg"],
    "responses": [{"name": "y"}],
    "design": {"method": "sequential_bifurcation"},
}
# It is quick, except that scenario 3 waits for a signal while the file `hang` is there.
MODEL = """
if [ "$2" = 3 ] && [ -e "$3/hang" ]; then
    trap "$(cat "$3/hang")" TERM
    echo $$ > "$3/pid.part"; mv "$3/pid.part" "$3/pid"
    for _ in $(seq 3000); do sleep 0.01; done
fi
echo "$1"
"""
SCRIPT = """
import subprocess, sys
from concurrent.futures import ProcessPoolExecutor
from doeservice import Client

def simulate(inputs):
    scenario = "3" if inputs["x"] == float(sys.argv[3]) else "0"
    return float(subprocess.check_output(["sh", "model.sh", str(inputs["x"]), scenario, "."]))

pool = ProcessPoolExecutor(1) if sys.argv[4] == "pool" else None
Client(sys.argv[1]).experiment(sys.argv[2]).run(simulate, pool)
"""
PARTIAL, ERROR, DEATH = "echo -1; exit 0", "exit 1", "-"


@pytest.fixture
def start(client):
    """Start a worker, and return it with its simulator's process id once that hangs."""
    Path("model.sh").write_text(MODEL)
    workers = []

    def start(command, on_signal):
        Path("hang").write_text(on_signal)
        workers.append(subprocess.Popen(command, start_new_session=True))
        wait_for(Path("pid").exists, pause=0.002)
        Path("hang").unlink()
        return workers[-1], int(Path("pid").read_text())

    yield start
    for worker in workers:
        worker.kill()
        worker.wait()


def doe_run_command(client, experiment):
    model = ["sh", "model.sh", "{x}", "{scenario}", str(Path.cwd())]
    return [*DOE, "run", experiment.id, "--url", client.url, "--json", "--", *model]


def send_signals(first, second, second_signal=signal.SIGTERM, gap=MAX_GAP_SECONDS):
    os.kill(first, signal.SIGTERM)
    time.sleep(gap)
    os.kill(second, second_signal)


def assert_unharmed(experiment):
    """The next worker also sends whatever was left on disk."""
    experiment.run(lambda inputs: inputs["x"])
    runs = experiment.runs()
    assert [run["outputs"] for run in runs] == [{"y": run["inputs"]["x"]} for run in runs]
    assert not any(run["failures"] for run in runs)
    if experiment.details["method"] == "sequential_bifurcation":
        important = experiment.summary()["important"]
        assert [(each["factor"], each["effect"]) for each in important] == [("x", 1)]


@pytest.mark.parametrize(
    ("study", "on_signal"),
    [
        (line_study(4), PARTIAL),
        (SEQUENTIAL, PARTIAL),
        (SEQUENTIAL, DEATH),
        pytest.param(line_study(4), ERROR, marks=pytest.mark.slow),
        pytest.param(line_study(4), DEATH, marks=pytest.mark.slow),
    ],
)
def test_the_simulator_is_signalled_first(client, start, study, on_signal):
    experiment = client.create(study)
    worker, simulator = start(doe_run_command(client, experiment), on_signal)
    send_signals(simulator, worker.pid)
    assert worker.wait(20) == 143
    assert "leased" not in counts(experiment)
    assert_unharmed(experiment)


def test_the_worker_is_signalled_first(client, start):
    experiment = client.create(line_study(4))
    worker, simulator = start(doe_run_command(client, experiment), PARTIAL)
    # The worker may be quick enough to have ended the simulator itself.
    with suppress(ProcessLookupError):
        send_signals(worker.pid, simulator, gap=0)
    assert worker.wait(20) == 143
    assert "leased" not in counts(experiment)
    assert_unharmed(experiment)


def test_a_worker_that_is_killed_leaves_no_partial_result_to_send(client, start):
    experiment = client.create(line_study(4))
    worker, simulator = start(doe_run_command(client, experiment), PARTIAL)
    send_signals(simulator, worker.pid, signal.SIGKILL)
    worker.wait(20)
    assert_unharmed(experiment)


@pytest.mark.parametrize("executor", ["none", pytest.param("pool", marks=pytest.mark.slow)])
def test_a_python_function_whose_subprocess_is_signalled_first(client, start, executor):
    experiment = client.create(line_study(4))
    third = str(experiment.runs()[2]["inputs"]["x"])
    command = [sys.executable, "-c", SCRIPT, client.url, experiment.id, third, executor]
    worker, simulator = start(command, PARTIAL)
    send_signals(simulator, worker.pid)
    assert worker.wait(20) == -signal.SIGTERM
    if executor == "pool":
        os.killpg(worker.pid, signal.SIGKILL)
    assert "leased" not in counts(experiment)
    kept = [json.loads(path.read_text()) for path in Path().glob("doe-runs/*/interrupted/*")]
    assert {"y": -1} in [result["outputs"] for result in kept]
    assert_unharmed(experiment)


def test_a_function_that_answers_ctrl_c_with_what_it_has_so_far(client):
    def simulate(x):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return -1

    experiment = client.create(line_study(2))
    with pytest.raises(KeyboardInterrupt):
        experiment.run(simulate)
    assert counts(experiment) == {"pending": 2}


@pytest.fixture
def holds(monkeypatch):
    """The outcomes that have been held back. No run counts as slow, however busy the machine."""
    held, hold = [], stopping.StopGuard.hold
    monkeypatch.setattr(stopping, "QUICK_RUN_SECONDS", 60)
    monkeypatch.setattr(stopping.StopGuard, "hold", lambda *a: held.append(a) or hold(*a))
    return held


def echo(inputs):
    return float(subprocess.check_output(["echo", str(inputs["x"])]))


def test_quick_runs_of_a_sequential_method_wait_only_at_the_start_and_the_end(client, holds):
    assert client.create(SEQUENTIAL).run(echo)["runs"] > 4
    assert len(holds) == 2


def test_a_function_without_subprocesses_never_waits(client, holds):
    client.create(line_study(3)).run(lambda x: x)
    assert holds == []


def test_other_runs_go_on_while_a_result_is_held(client, monkeypatch):
    experiment, calls = client.create(line_study(6)), []

    def hold_until_all_have_run(guard, _):
        return not guard.has_seen_a_whole_run or wait_for(lambda: len(calls) == 6, 20)

    monkeypatch.setattr(stopping.StopGuard, "hold", hold_until_all_have_run)
    experiment.run(lambda inputs: calls.append(inputs) or echo(inputs))
    assert counts(experiment) == {"completed": 6}


def test_holding_results_does_not_change_a_sequential_design(client, monkeypatch):
    monkeypatch.setattr(stopping, "QUICK_RUN_SECONDS", 0)
    study = line_study(design={"method": "sequential_kriging", "max_scenarios": 8})
    held, unheld = client.create(study), client.create(study)
    held.run(lambda inputs: 1 / (1.1 - echo(inputs)))
    unheld.run(lambda x: 1 / (1.1 - x))
    assert [run["inputs"] for run in held.runs()] == [run["inputs"] for run in unheld.runs()]


@pytest.mark.parametrize("may_redo", [True, False])
def test_quick_results_before_a_signal_are_taken_back_or_named(
    client, monkeypatch, capsys, may_redo
):
    experiment, calls, call = client.create(SEQUENTIAL), [], client.connection.call
    monkeypatch.setattr(stopping, "QUICK_RUN_SECONDS", 60)

    def call_with_key(method, path, *arguments, **options):
        if path.endswith("/redo") and not may_redo:
            raise ServiceError(403, "This takes an admin key.")
        return call(method, path, *arguments, **options)

    def simulate(inputs):
        calls.append(inputs)
        if len(calls) == 3:
            # However busy the machine is, the second run has ended just before the signal.
            monkeypatch.setattr(stopping, "HOLD_SECONDS", 60)
            signal.raise_signal(signal.SIGINT)
        return echo(inputs)

    monkeypatch.setattr(client.connection, "call", call_with_key)
    with pytest.raises(KeyboardInterrupt):
        experiment.run(simulate)
    first, second, *_ = experiment.runs()
    is_named = second["id"] in capsys.readouterr().err
    expected = ("pending", False) if may_redo else ("completed", True)
    assert (first["status"], second["status"], is_named) == ("completed", *expected)
