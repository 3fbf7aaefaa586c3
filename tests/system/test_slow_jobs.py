"""Slow fits and plans stall nothing else, and survive the end of the process that began them."""

import os
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support import studies
from tests.support.api import Api, Metamodel, answer
from tests.support.server import wait_for

pytestmark = pytest.mark.slow
needs_proc = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux's /proc")


def with_many_observations(api, scenarios=160):
    experiment = api.create_manual(factors=studies.unit_factors(2))
    points = np.random.default_rng(1).random((scenarios, 2)).tolist()
    experiment.observe([({"x1": a, "x2": b}, {"y": np.sin(9 * a) * b}) for a, b in points])
    return experiment


def request_fit(experiment, seconds):
    return experiment.post(
        "/metamodels", {"kind": "kriging"}, 202, params={"wait_seconds": seconds}
    )


def begin_slow_fit(api, scenarios=160):
    experiment = with_many_observations(api, scenarios)
    return experiment, request_fit(experiment, 0)


def end_of_planning_claim(sqlite_url):
    with closing(sqlite3.connect(sqlite_url.removeprefix("sqlite:///"))) as database:
        return database.execute("SELECT planning_until FROM experiments").fetchone()[0]


def assert_is_taken_over(api, experiment, fit):
    # Asking for the metamodel itself would start its fit. Listing does not.
    experiment.http = api.http
    wait_for(lambda: experiment.get("/metamodels")["items"][0]["status"] != "fitting", pause=0.1)
    [predicted] = Metamodel(api.http, fit).predict([{"x1": 0.5, "x2": 0.5}])
    assert predicted["mean"] == pytest.approx(np.sin(4.5) / 2, abs=0.01)


def job_process(server):
    """The id of the one process that computes for this server."""
    [job] = [
        int(child)
        for listing in Path(f"/proc/{server.process.pid}/task").glob("*/children")
        for child in listing.read_text().split()
        if b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes()
    ]
    return job


@pytest.mark.parametrize("workers", ["1", "2"])
def test_sigterm_answers_those_who_wait_and_leaves_a_fit_to_others(
    new_server, start_api, sqlite_url, workers
):
    server = new_server(sqlite_url, "--workers", workers).start()
    with server.client() as http, ThreadPoolExecutor() as threads:
        busy = Api(http).create_fixed(4)
        # Each poll brings a result, which shows that it has arrived. The fourth run stays leased.
        runs = busy.next(count=4)["runs"][:3]
        results = [{"run_id": run["id"], "outputs": {"y": 1}} for run in runs]
        polls = [threads.submit(busy.next, wait_seconds=3600, results=[each]) for each in results]
        wait_for(lambda: busy.get()["progress"]["completed"] == 3)
        experiment = with_many_observations(Api(http))
        fitting = threads.submit(request_fit, experiment, 3600)
        wait_for(lambda: experiment.get("/metamodels")["items"])
        server.process.terminate()
        # Requests that outlast the shutdown's grace get no such answers.
        assert [poll.result()["status"] for poll in polls] == ["waiting"] * 3
        fit = fitting.result()
        assert fit["status"] == "fitting"
    server.process.wait(60)
    assert {entry["level"] for entry in server.logged()} == {"info"}
    assert_is_taken_over(start_api(sqlite_url), experiment, fit)


@needs_proc
def test_a_slow_fit_stalls_nothing_and_is_taken_over_after_sigkill(new_server, database_url):
    server = new_server(database_url, DOE_SLOW_JOBS="1").start()
    with server.client() as http:
        api = Api(http)
        # The first fit leaves a process for the second. Once stopped, it never finishes.
        Metamodel(http, begin_slow_fit(api)[1]).get(wait_seconds=60)
        os.kill(job_process(server), signal.SIGSTOP)
        experiment, fit = begin_slow_fit(api, scenarios=500)
        other = api.create(**studies.HYPERBOLA)
        for _ in range(8):
            run = other.lease()
            other.report(run, outputs=studies.hyperbola(run))
            answer(http.get("/healthz"))
        assert Metamodel(http, fit).get()["status"] == "fitting"

        server.kill()
        server.start()
        assert_is_taken_over(api, experiment, fit)


@needs_proc
def test_a_plan_whose_process_is_killed_can_be_asked_for_again(new_server, sqlite_url):
    server = new_server(sqlite_url).start()
    with server.client() as http, ThreadPoolExecutor() as threads:
        design = {"method": "sequential_kriging"}
        experiment = Api(http).create(factors=studies.unit_factors(11), design=design)
        job = job_process(server)
        os.kill(job, signal.SIGSTOP)
        asking = threads.submit(http.post, f"{experiment.path}/next")
        # The claim is first renewed after the job has been handed to the process.
        claimed_until = wait_for(lambda: end_of_planning_claim(sqlite_url))
        wait_for(lambda: end_of_planning_claim(sqlite_url) > claimed_until)
        os.kill(job, signal.SIGKILL)
        assert "memory" in answer(asking.result(), 503)["detail"]
        assert int(asking.result().headers["retry-after"]) > 0
        assert experiment.next()["status"] == "ready"
