import time
from concurrent.futures import ThreadPoolExecutor

from doeservice.experiments.runs import planning
from tests.support.api import Experiment
from tests.support.server import wait_for


def test_a_lease_can_be_renewed_until_another_worker_has_the_run(api):
    experiment = api.create_fixed(1)
    run = experiment.lease(lease_seconds=60)
    renew = f"/runs/{run['id']}/renew", {"lease": run["lease"], "lease_seconds": 7200}
    api.expire_leases()
    assert experiment.post(*renew)["lease_expires_at"] > run["lease_expires_at"]
    assert experiment.next()["status"] == "waiting"
    api.expire_leases()
    experiment.lease()
    assert "leased again" in experiment.post(*renew, 409)["detail"]


def test_a_released_run_is_free_at_once_and_has_not_failed(api):
    experiment = api.create_fixed(1, max_retries=0)
    run = experiment.lease()
    release = f"/runs/{run['id']}/release", {"lease": run["lease"]}
    assert experiment.post(*release)["status"] == "pending"
    assert experiment.lease()["id"] == run["id"]
    assert experiment.post(*release)["status"] == "leased"


def test_a_long_poll_ends_when_its_time_is_up(api):
    experiment = api.create_fixed(1)
    experiment.lease()
    started = time.monotonic()
    assert experiment.next(wait_seconds=0.3)["status"] == "waiting"
    assert time.monotonic() - started >= 0.3


def test_a_long_poll_gets_a_run_whose_lease_expires(api):
    experiment = api.create_fixed(1)
    run = experiment.lease(lease_seconds=0.2)
    assert experiment.lease(wait_seconds=60)["id"] == run["id"]


def test_long_polls_hold_no_connection_and_hear_of_results_on_another_replica(
    start_api, database_url, long_polls
):
    experiment = start_api(database_url, database_connections=2).create_fixed(1)
    elsewhere = Experiment(start_api(database_url).http, experiment.created)
    run = experiment.lease()
    with ThreadPoolExecutor(50) as threads:
        polls = [threads.submit(experiment.next, wait_seconds=60) for _ in range(50)]
        wait_for(lambda: len(long_polls) == 50)
        assert experiment.get()["progress"]["leased"] == 1
        assert not any(poll.done() for poll in polls)
        elsewhere.report(run, outputs={"y": 1})
        assert {poll.result()["status"] for poll in polls} == {"finished"}


def test_workers_that_ask_at_once_share_computations_and_get_different_runs(api, monkeypatch):
    experiment = api.create(design={"method": "sequential_kriging", "max_scenarios": 40})
    plan, demands, planner = planning.plan, [], api.http.app.state.service.planner

    def slow_plan(*arguments):
        demands.append(arguments[4])
        # The first computation lasts until every worker has asked.
        wait_for(lambda: len(demands) > 1 or planner._demand.total() >= 30)
        return plan(*arguments)

    monkeypatch.setattr(planning, "plan", slow_plan)
    with ThreadPoolExecutor(30) as threads:
        runs = list(threads.map(lambda _: experiment.lease(), range(30)))
    assert len({run["inputs"]["x"] for run in runs}) == 30
    assert 1 <= len(demands) <= 3
