"""`doe run` as a process of its own: interrupted, killed, in two copies, and on a terminal."""

import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.runner import counts, is_alive, line_study
from tests.support.server import DOE, wait_for

# Scenario 1 is quick. While the file `hold` is there, the others hang.
MODEL = """
if [ "$2" != 1 ] && [ -e "$3/hold" ]; then sleep 60 & echo $! >> "$3/sleepers"; wait; fi
echo "$2" >> "$3/calls"; echo "$1"
"""


@pytest.fixture
def start(client, tmp_path):
    Path("study.json").write_text(json.dumps(line_study(6)))
    Path("model.sh").write_text(MODEL)
    Path("sleepers").touch()
    processes = []

    def start(*flags, **streams):
        model = ["sh", "model.sh", "{x}", "{scenario}", str(tmp_path)]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        command = [*DOE, "run", "study.json", "-j", "2", "--json", *flags, "--", *model]
        processes.append(subprocess.Popen(command, text=True, start_new_session=True, **streams))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def numbers_in(name):
    return sorted(map(int, Path(name).read_text().split()))


def stop_midway(process, number):
    wait_for(lambda: len(numbers_in("sleepers")) == 2)
    # A terminal signals the whole foreground group.
    os.killpg(process.pid, number)
    _, errors = process.communicate(timeout=20)
    wait_for(lambda: not any(map(is_alive, numbers_in("sleepers"))), 10)
    Path("hold").unlink()
    return errors


def assert_each_run_was_made_once(process):
    # Sooner than an old lease would expire.
    out, errors = process.communicate(timeout=30)
    assert process.returncode == 0, errors
    assert (json.loads(out)["runs"], numbers_in("calls")) == (6, [1, 2, 3, 4, 5, 6])


@pytest.mark.slow
def test_sigterm_ends_the_simulators_and_gives_the_leases_back(start, client):
    Path("hold").touch()
    process = start("--url", client.url)
    errors = stop_midway(process, signal.SIGTERM)
    experiment = client.experiment(re.search(r"exp_\w+", errors)[0])
    assert (process.returncode, counts(experiment)) == (143, {"completed": 1, "pending": 5})
    assert not any(run["failures"] for run in experiment.runs())


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_without_a_server_the_same_command_carries_on(start, number, status):
    Path("hold").touch()
    process = start()
    errors = stop_midway(process, number)
    assert (process.returncode, "Traceback" in errors) == (status, False)
    assert_each_run_was_made_once(start())


@pytest.mark.slow
def test_two_copies_share_one_experiment(start):
    for process in [start(), start()]:
        assert_each_run_was_made_once(process)


@pytest.mark.slow
def test_ctrl_c_in_a_long_poll_leaves_nothing_leased(start, client):
    out, _ = start("--url", client.url, "--max-runs", "1").communicate()
    experiment = client.experiment(json.loads(out)["id"])
    held = experiment.ask(4)
    process = start("--url", client.url)
    wait_for(lambda: counts(experiment)["completed"] == 2)
    process.send_signal(signal.SIGINT)
    assert process.wait(10) == 130
    client.request("POST", f"{experiment.path}/runs/{held[0].id}/release", json={"lease": 1})
    assert counts(experiment) == {"completed": 2, "leased": 3, "pending": 1}


@pytest.mark.slow
def test_a_terminal_gets_a_bar(start, client, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    process, shown = start("--url", client.url, stderr=theirs), b""
    os.close(theirs)
    with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
        while part := terminal.read(4096):
            shown += part
    assert b"6 of 6 runs" in shown
    assert_each_run_was_made_once(process)
