import json
import math
import multiprocessing
import os
import signal
import threading
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

from doeservice.client import BlockedError, Client, ServiceError, SimulatorError, UnreachableError
from tests.support.runner import counts, line_study
from tests.support.server import wait_for

SCREENING = {
    "factors": [{"name": name, "low": 0, "high": 1} for name in "abcd"],
    "design": {"method": "sequential_bifurcation"},
}


def kept(kind):
    return [json.loads(path.read_text()) for path in Path().glob(f"doe-runs/*/{kind}/*")]


def test_jobs_run_side_by_side_and_each_run_once(client):
    experiment = client.create(line_study(4, replication={"count": 2}))
    together = threading.Barrier(4, timeout=20)
    experiment.run(lambda x, seed: x + seed + 0 * together.wait(), jobs=4)
    runs = experiment.runs()
    assert [run["outputs"]["y"] for run in runs] == [r["inputs"]["x"] + r["seed"] for r in runs]
    assert [run["lease"] for run in runs] == [1] * 8


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("study", [line_study(200, replication={"count": 20}), SCREENING])
def test_a_broken_function_stops_early_and_spoils_nothing(client, study, jobs):
    experiment, calls = client.create(study), []
    with pytest.raises(SimulatorError, match="TypeError: must be real"):
        experiment.run(lambda inputs: math.sqrt(calls.append(inputs)), jobs=jobs)
    assert len(calls) <= 8 + jobs
    assert list(counts(experiment)) == ["pending"]
    first = client.request("GET", f"{experiment.path}/runs", params={"limit": 5}).json()["items"]
    assert not any(run["failures"] for run in first)


@pytest.mark.parametrize(("low", "high"), [(0.9, 1), (0.45, 0.55)])
def test_a_function_that_works_in_a_small_part_is_not_stopped(client, low, high):
    design = {"method": "full_factorial", "levels": 20}
    experiment = client.create(line_study(design=design, max_retries=0))
    experiment.run(lambda x: x if low <= x <= high else math.nan)
    assert counts(experiment) == {"completed": 2, "failed": 18}


def test_failures_that_are_all_that_is_left_do_not_stop_a_second_start(client):
    experiment = client.create(line_study(design={"method": "full_factorial", "levels": 6}))
    function = partial(lambda limit, x: x if x < limit else math.nan, 0.1)
    experiment.run(function, max_runs=1)
    assert counts(experiment) == {"completed": 1, "pending": 5}
    experiment.run(function)
    assert counts(experiment) == {"completed": 1, "failed": 5}


def test_a_function_that_needs_its_retries_gets_them(client):
    experiment, tries = client.create(line_study(12)), Counter()
    experiment.run(lambda x: tries.update([x]) or (x if tries[x] > 2 else math.nan))
    assert counts(experiment) == {"completed": 12}


def test_a_function_that_breaks_midway_is_stopped_and_its_runs_restored(client):
    experiment, fuel = client.create(line_study(40, max_retries=0)), [1] * 3
    with pytest.raises(SimulatorError, match="where it worked before"):
        experiment.run(lambda x: fuel.pop())
    assert counts(experiment) == {"completed": 3, "pending": 37}


def test_keep_going_records_every_failure(client):
    experiment = client.create(line_study(4))
    experiment.run(lambda x: 1 / 0, keep_going=True)
    assert [run["failures"] for run in experiment.runs("failed")] == [3] * 4


def test_a_blocked_experiment_raises_and_can_be_retried(client):
    experiment = client.create(SCREENING)
    with pytest.raises(BlockedError):
        experiment.run(lambda x: math.log(sum(x.values())))
    assert experiment.retry_failed() == 1
    assert experiment.run(lambda x: x["c"])["important"][0]["factor"] == "c"


def test_outputs_that_the_service_refuses_are_kept_and_fail_their_run(client, capsys):
    responses = [{"name": "y", "estimate": "proportion"}]
    study = line_study(4, responses=responses, replication={"count": 2}, max_retries=0)
    experiment = client.create(study)
    with pytest.raises(SimulatorError, match="must be 0 or 1"):
        experiment.run(lambda x: 0.5)
    experiment.run(lambda x: 1 if x < 0.5 else 0.25, jobs=2)
    assert counts(experiment) == {"completed": 4, "failed": 4}
    assert {result["outputs"]["y"] for result in kept("refused")} == {0.5, 0.25}
    assert "refused a result" in capsys.readouterr().err


def test_a_result_that_comes_second_is_kept(client):
    experiment = client.create(line_study(2))
    path = f"{experiment.path}/runs/{experiment.runs()[0]['id']}/result"
    experiment.run(lambda x: client.request("PUT", path, json={"outputs": {"y": 1}}).status_code)
    assert [run["outputs"]["y"] for run in experiment.runs()] == [1, 200]
    assert ([result["outputs"] for result in kept("refused")], kept("unsent")) == ([{"y": 200}], [])


def test_a_long_run_keeps_its_lease(client):
    experiment = client.create(line_study(2))

    def until_renewed(x):
        [first] = experiment.runs("leased")
        expiry = first["lease_expires_at"]
        return wait_for(lambda: experiment.runs("leased")[0]["lease_expires_at"] > expiry, 5)

    experiment.run(until_renewed, lease_seconds=1.5, max_runs=1)
    assert counts(experiment) == {"completed": 1, "pending": 1}


@pytest.mark.slow
def test_a_pause_is_waited_out(client, capsys):
    experiment = client.create(line_study(2))
    experiment.pause()
    with ThreadPoolExecutor() as threads:
        working = threads.submit(experiment.run, lambda x: x)
        try:
            wait_for(lambda: "paused" in capsys.readouterr().err, 10)
        finally:
            experiment.resume()
        assert working.result()["status"] == "finished"


def test_ctrl_c_gives_the_lease_back(client):
    experiment, fuel = client.create(line_study(4)), [1]
    with pytest.raises(KeyboardInterrupt):
        experiment.run(lambda x: fuel.pop() if fuel else signal.raise_signal(signal.SIGINT))
    assert counts(experiment) == {"completed": 1, "pending": 3}


def test_an_error_of_the_service_lets_the_runs_under_way_end(client, monkeypatch):
    experiment, is_stopping = client.create(line_study(4)), threading.Event()
    call, first = client.connection.call, experiment.runs()[0]["inputs"]["x"]

    def fail_with_a_result(method, path, body=None, **options):
        if path.endswith("/next") and body["results"]:
            raise ServiceError(500, "It broke.")
        return call(method, path, body, **options)

    def note(_, message):
        if "Stopping once the runs under way have ended" in message:
            is_stopping.set()

    def simulate(x):
        assert x == first or is_stopping.wait(60)
        return x

    monkeypatch.setattr("doeservice.client.worker.progress.ProgressDisplay.note", note)
    monkeypatch.setattr(client.connection, "call", fail_with_a_result)
    with pytest.raises(ServiceError, match="It broke"):
        experiment.run(simulate, jobs=2)
    assert counts(experiment) == {"completed": 2, "pending": 2}


@pytest.mark.slow
def test_a_pool_of_processes(client):
    experiment = client.create(line_study(4))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        experiment.run(len, pool)
    assert [run["outputs"] for run in experiment.runs()] == [{"y": 1}] * 4


@pytest.mark.slow
def test_results_outlive_outages(new_server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server, calls = new_server(f"sqlite:///{tmp_path / 'doe.db'}").start(), []

    def simulate(x):
        calls.append(x)
        if len(calls) in (2, 4):
            server.kill()
        if len(calls) == 4:
            server.launch()
        return x

    with Client(server.url) as client:
        experiment = client.create(line_study(6))
        with pytest.raises(UnreachableError):
            experiment.run(simulate, patience=0)
        assert [result["outputs"] for result in kept("unsent")] == [{"y": calls[1]}]
        server.start()
        experiment.run(simulate)
        assert [run["outputs"]["y"] for run in experiment.runs()] == calls
    assert kept("unsent") == []


@pytest.mark.slow
def test_a_dask_cluster_carries_on_when_a_worker_is_killed(client, tmp_path):
    distributed = pytest.importorskip("distributed")
    experiment = client.create(line_study(6, replication={"count": 2}))

    def simulate(x):
        calls = tmp_path / "calls"
        with calls.open("a") as file:
            file.write(f"{os.getpid()}\n")
        if len(calls.read_text().split()) >= 4 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return x + int.from_bytes(os.urandom(4)) / 2**52

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        distributed.Client(cluster) as dask,
    ):
        experiment.run(simulate, dask.get_executor())
    runs, callers = experiment.runs("completed"), (tmp_path / "calls").read_text().split()
    assert (tmp_path / "killed").read_text() in callers
    assert len(callers) > len(runs) == 12
    assert [r["outputs"]["y"] for r in runs] == pytest.approx(
        [r["inputs"]["x"] for r in runs], abs=1e-5
    )
    # Dask must not take replications for one and the same task.
    assert len({run["outputs"]["y"] for run in runs}) == 12
