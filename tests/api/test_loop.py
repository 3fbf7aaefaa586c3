import struct
from datetime import UTC, datetime

import pytest
from scipy import stats

from tests.support.api import answer

AWKWARD_FLOATS = [0.1 + 0.2, -0.0, 5e-324, 1.7976931348623157e308, 1 / 3, 2.0**53 + 2, 1e-7]


def test_the_loop_goes_from_ready_through_waiting_to_finished(api):
    experiment = api.create_fixed(2)
    first, second = answer(api.http.post(f"{experiment.path}/next"))["runs"][0], experiment.lease()
    assert (first["scenario"], first["replication"], first["antithetic"]) == (1, 1, False)
    left = datetime.fromisoformat(first["lease_expires_at"]) - datetime.now(UTC)
    assert left.total_seconds() == pytest.approx(3600, abs=120)

    waiting = experiment.next()
    assert (waiting["status"], waiting["runs"]) == ("waiting", [])
    assert waiting["retry_after_seconds"] > 0
    assert experiment.get()["progress"]["leased"] == 2

    experiment.report(second, outputs={"y": 2})
    experiment.report(first, outputs={"y": 1})
    assert experiment.get()["status"] == experiment.next()["status"] == "finished"
    summary = experiment.get("/summary")
    assert (summary["stop_reason"], summary["runs"]) == ("design_complete", 2)


def test_an_expired_lease_hands_out_the_same_run_before_any_other(api):
    experiment = api.create_fixed(3)
    first = experiment.lease(lease_seconds=0.001)
    while experiment.get(f"/runs/{first['id']}")["status"] == "leased":
        pass
    again = experiment.lease()
    assert [again[field] for field in ("id", "inputs", "seed")] == [
        first[field] for field in ("id", "inputs", "seed")
    ]
    assert again["lease"] == first["lease"] + 1


def test_a_late_result_is_taken(api):
    experiment = api.create_fixed(1)
    run = experiment.lease()
    api.expire_leases()
    assert experiment.runs(status="pending")[0]["id"] == run["id"]
    assert experiment.report(run, outputs={"y": 1})["status"] == "completed"
    assert experiment.next()["status"] == "finished"


def test_a_result_may_be_repeated_but_not_replaced(api):
    experiment = api.create_fixed(2)
    run = experiment.lease()
    experiment.report(run, outputs={"y": 1.5})
    before = api.contents()
    experiment.report(run, outputs={"y": 1.5})
    assert "redo" in experiment.report(run, 409, outputs={"y": 2.5})["detail"]
    experiment.report(run, 409, error="too late")
    assert api.contents() == before


def test_outputs_come_back_bit_for_bit(api):
    experiment = api.create_fixed(len(AWKWARD_FLOATS))
    experiment.finish(lambda run: {"y": AWKWARD_FLOATS[run["scenario"] - 1]}, count=3)
    stored = [run["outputs"]["y"] for run in experiment.runs()]
    assert struct.pack("7d", *stored) == struct.pack("7d", *AWKWARD_FLOATS)


@pytest.mark.parametrize(
    ("last", "status", "pointer"),
    [
        ({"outputs": {"z": 1}}, 422, "/results/2/outputs/z"),
        ({"outputs": {"y": 9}}, 409, "/results/2/outputs"),
        ({"run_id": "nothing", "outputs": {"y": 1}}, 422, "/results/2/run_id"),
    ],
)
def test_a_batch_is_all_or_nothing(api, last, status, pointer):
    experiment = api.create_fixed(2)
    one, two = ({"run_id": run["id"]} for run in experiment.next(count=2)["runs"])
    before = api.contents()
    results = [one | {"outputs": {"y": 1}}, two | {"error": "no"}, one | last]
    problem = experiment.post("/results", {"results": results}, status)
    assert problem["errors"][0]["pointer"] == pointer
    assert api.contents() == before


def test_a_result_for_another_experiments_run_is_refused(api):
    mine, other = api.create_fixed(1), api.create_fixed(1)
    mine.report(other.lease(), 404, outputs={"y": 1})


def test_results_and_the_next_lease_can_share_a_request(api):
    experiment = api.create(design={"method": "sequential_kriging", "max_scenarios": 7})
    leased = experiment.next()
    while leased["status"] == "ready":
        [run] = leased["runs"]
        leased = experiment.next(results=[{"run_id": run["id"], "outputs": {"y": run["seed"]}}])
    assert leased["status"] == "finished"
    assert [run["outputs"]["y"] == run["seed"] for run in experiment.runs()] == [True] * 7


@pytest.mark.parametrize(("seeds", "distinct"), [("independent", 12), ("common", 3)])
def test_replications_get_their_seeds(api, seeds, distinct):
    runs = api.create_fixed(4, replication={"count": 3, "seeds": seeds}).next(count=50)["runs"]
    assert [(run["scenario"], run["replication"]) for run in runs] == [
        (scenario, replication) for scenario in (1, 2, 3, 4) for replication in (1, 2, 3)
    ]
    assert len({(run["replication"], run["seed"]) for run in runs}) == distinct
    assert len({run["seed"] for run in runs}) == distinct
    assert all(1 <= run["seed"] <= 2147483646 for run in runs)


def test_runs_come_in_pages_and_by_status(api):
    experiment = api.create_fixed(4, replication={"count": 3})
    experiment.report(experiment.next(count=3, worker="node-3")["runs"][1], outputs={"y": 1})
    assert experiment.runs(limit=5) == experiment.runs(limit=12)
    assert len(experiment.runs(limit=5)) == 12
    assert [run["worker"] for run in experiment.runs(status="leased", limit=1)] == ["node-3"] * 2
    assert len(experiment.runs(status="pending")) == 9
    assert "cursor" in answer(api.http.get(f"{experiment.path}/runs?cursor=x"), 422)["detail"]


def test_scenarios_have_student_intervals_for_each_response(api):
    sample = [1.0, 2.5, 4.5, 3.0]
    experiment = api.create_fixed(
        3, replication={"count": 4}, responses=[{"name": "wait"}, {"name": "cost"}]
    )
    for run, value in zip(experiment.next(count=5)["runs"], [*sample, 7], strict=True):
        experiment.report(run, outputs={"wait": value, "cost": -value})

    page = experiment.get("/scenarios", confidence=0.9)
    full, single, empty = (item["responses"] for item in page["items"])
    interval = stats.ttest_1samp(sample, 0).confidence_interval(0.9)
    assert (full["wait"]["ci_low"], full["wait"]["ci_high"]) == pytest.approx(interval)
    assert full["cost"]["mean"] == -2.75
    assert full["cost"]["variance"] == pytest.approx(stats.tvar(sample))
    assert (single["wait"]["mean"], single["wait"]["variance"]) == (7, None)
    assert (empty["wait"]["count"], empty["wait"]["mean"]) == (0, None)
    assert len(page["warnings"]) == 2

    first = experiment.get("/scenarios", limit=2)
    [last] = experiment.get("/scenarios", cursor=first["next_cursor"])["items"]
    assert last["scenario"] == 3
