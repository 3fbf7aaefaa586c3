"""Executors that crash, cancel runs or close."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from doeservice.client import SimulatorError
from tests.support.runner import counts, line_study
from tests.support.server import wait_for

OFFSET = []
FORK = multiprocessing.get_context("fork")


def crash_at(crashing_x, crash, x):
    if x == crashing_x:
        # Another run is under way, and goes down with the pool.
        wait_for(Path("other").exists)
        Path("crashed").touch()
        crash()
    if not Path("crashed").exists():
        Path("other").touch()
        time.sleep(60)
    return x + OFFSET[0]


def set_offset(offset):
    OFFSET.append(offset)


@pytest.mark.parametrize(
    "crash",
    [
        partial(os._exit, 1),
        pytest.param(partial(signal.raise_signal, signal.SIGKILL), marks=pytest.mark.slow),
    ],
)
def test_a_crash_in_a_process_pool_fails_only_its_own_run(client, crash):
    experiment = client.create(line_study(6, max_retries=1))
    first = experiment.runs()[0]["inputs"]["x"]
    with ProcessPoolExecutor(2, FORK, set_offset, [10]) as pool:
        summary = experiment.run(partial(crash_at, first, crash), pool)
    crashed, *others = experiment.runs()
    assert (summary["status"], crashed["status"], crashed["failures"]) == ("finished", "failed", 2)
    assert "process crashed" in crashed["error"]
    expected = [({"y": run["inputs"]["x"] + 10}, 0) for run in others]
    assert [(run["outputs"], run["failures"]) for run in others] == expected


@pytest.mark.slow
def test_a_pool_that_cannot_start_spoils_nothing(client):
    experiment = client.create(line_study(6))
    with ProcessPoolExecutor(2, FORK, os._exit, [1]) as pool, pytest.raises(SimulatorError):
        experiment.run(len, pool)
    assert counts(experiment) == {"pending": 6}


class Cancelling(ThreadPoolExecutor):
    def __init__(self, cancellations):
        super().__init__(1)
        self.cancellations = cancellations

    def submit(self, *arguments):
        self.cancellations -= 1
        if self.cancellations < 0:
            return super().submit(*arguments)
        future = Future()
        future.cancel()
        return future


def test_a_cancelled_run_is_given_back_and_made_again(client):
    experiment = client.create(line_study(3, max_retries=0))
    experiment.run(len, Cancelling(2), keep_going=True)
    assert counts(experiment) == {"completed": 3}


def test_an_executor_that_cancels_everything_stops_the_worker(client):
    experiment = client.create(line_study(3, max_retries=0))
    with pytest.raises(SimulatorError, match="keeps cancelling"):
        experiment.run(len, Cancelling(100), keep_going=True)
    assert counts(experiment) == {"pending": 3}


@pytest.mark.slow
@pytest.mark.parametrize("closing", ["client", "cluster"])
def test_a_dask_cluster_that_is_closed_fails_no_run(client, tmp_path, closing):
    distributed = pytest.importorskip("distributed")
    experiment = client.create(line_study(6, max_retries=0))
    quick = [run["inputs"]["x"] for run in experiment.runs()[:2]]

    def simulate(x):
        if x not in quick:
            (tmp_path / f"began-{x}").touch()
            time.sleep(60)
        return x

    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with (
        ThreadPoolExecutor() as threads,
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        distributed.Client(cluster, timeout=5) as dask,
    ):
        working = threads.submit(experiment.run, simulate, dask)
        wait_for(lambda: len(list(tmp_path.glob("began-*"))) == 2)
        wait_for(lambda: counts(experiment).get("completed") == 2)
        {"client": dask, "cluster": cluster}[closing].close()
        with pytest.raises(SimulatorError, match="executor"):
            working.result(60)
    assert counts(experiment) == {"completed": 2, "pending": 4}
