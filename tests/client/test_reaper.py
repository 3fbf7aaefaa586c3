"""No simulator outlives a runner that is killed, at whatever moment."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.runner import is_alive
from tests.support.server import wait_for

# It is killed once the simulator has a child, and before the reaper has heard its process id.
RUNNER = """
import os, signal, subprocess, time
from pathlib import Path
from doeservice.client.commands.processes import Processes

def start_and_die(*arguments, **options):
    start(*arguments, **options)
    while not Path("pids").exists():
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGKILL)

with Processes(None) as processes:
    start, subprocess.Popen = subprocess.Popen, start_and_die
    model = "sleep 60 & echo $$ $! > part; mv part pids; wait"
    processes.run(["sh", "-c", model], Path(), os.environ)
"""


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="it needs /proc")
def test_a_simulator_ends_even_if_the_runner_is_killed_while_starting_it(tmp_path):
    runner = subprocess.run([sys.executable, "-c", RUNNER], cwd=tmp_path, timeout=60)
    assert runner.returncode == -signal.SIGKILL
    processes = list(map(int, (tmp_path / "pids").read_text().split()))
    try:
        assert len(processes) == 2
        wait_for(lambda: not any(map(is_alive, processes)), 20)
    finally:
        for process in filter(is_alive, processes):
            os.kill(process, signal.SIGKILL)
