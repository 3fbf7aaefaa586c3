import pytest

from tests.support import studies


def test_a_failed_run_is_retried_with_the_same_seed_and_then_given_up(api):
    experiment = api.create_fixed(2, max_retries=1)
    first = experiment.lease(worker="a")
    assert experiment.report(first, error="disk\x00full")["status"] == "pending"
    second = experiment.lease(worker="b")
    assert (second["id"], second["seed"]) == (first["id"], first["seed"])
    assert experiment.report(second, error="disk\x00full")["status"] == "failed"

    assert experiment.finish(lambda run: {"y": 1})["status"] == "finished"
    history = experiment.get(f"/runs/{first['id']}")["history"]
    assert [(event["event"], event["worker"], event["message"]) for event in history] == [
        ("failed", worker, "disk\x00full") for worker in "ab"
    ]
    assert experiment.get("/summary")["warnings"]


def test_an_error_that_is_sent_twice_counts_once(api):
    experiment = api.create_fixed(1, max_retries=1)
    run = experiment.lease()
    for _ in range(3):
        assert experiment.report(run, error="no")["status"] == "pending"
    assert len(experiment.get(f"/runs/{run['id']}")["history"]) == 1


def test_an_error_from_an_earlier_lease_does_not_free_the_run(api):
    experiment = api.create_fixed(1, max_retries=0)
    slow = experiment.lease()
    api.expire_leases()
    experiment.lease()
    for _ in range(2):
        assert experiment.report(slow, error="no", lease=slow["lease"])["status"] == "leased"
    assert experiment.next()["status"] == "waiting"
    assert len(experiment.get(f"/runs/{slow['id']}")["history"]) == 1


def test_a_late_error_does_not_sink_the_results_that_come_with_it(api):
    experiment = api.create_fixed(2)
    overtaken, other = experiment.next(count=2)["runs"]
    api.expire_leases()
    experiment.report(experiment.lease(), outputs={"y": 1})
    results = [
        {"run_id": overtaken["id"], "error": "timed out", "lease": overtaken["lease"]},
        {"run_id": other["id"], "outputs": {"y": 2}},
    ]
    experiment.post("/results", {"results": results})
    assert [run["outputs"] for run in experiment.runs()] == [{"y": 1}, {"y": 2}]
    assert experiment.get(f"/runs/{overtaken['id']}")["history"][0]["message"] == "timed out"


def test_only_the_end_of_a_very_long_error_is_kept(api):
    experiment = api.create_fixed(1)
    experiment.report(experiment.lease(), error="." * 50_000 + "the cause")
    error = experiment.runs()[0]["error"]
    assert (len(error), error[-9:]) == (10_000, "the cause")


@pytest.mark.parametrize("mend", ["retry", "supply"])
def test_a_blocked_method_goes_on_once_the_run_is_mended(api, mend):
    design = {"method": "sequential_bifurcation", "mirror": False}
    experiment = api.create(factors=studies.unit_factors(4), design=design, max_retries=0)
    simulate = studies.linear({"x4": 2})
    last = experiment.finish(lambda run: None if all(run["inputs"].values()) else simulate(run))
    [failed] = experiment.runs(status="failed")
    assert last["status"] == experiment.get()["status"] == "blocked"
    assert str(failed["scenario"]) in last["reason"]

    if mend == "retry":
        assert experiment.post(f"/runs/{failed['id']}/retry")["status"] == "pending"
    else:
        assert experiment.report(failed, outputs=simulate(failed))["status"] == "completed"
    assert experiment.finish(simulate)["status"] == "finished"
    assert [found["factor"] for found in experiment.get("/summary")["important"]] == ["x4"]


def test_an_excluded_run_keeps_its_value_but_counts_for_nothing(api):
    experiment = api.create_manual()
    wrong = experiment.observe([({"x": 0}, {"y": y}) for y in (1, 3, 500)])["run_ids"][2]

    def mean():
        return experiment.get("/scenarios")["items"][0]["responses"]["y"]["mean"]

    excluded = experiment.post(f"/runs/{wrong}/exclude", {"reason": "a typo"})
    assert (excluded["status"], excluded["outputs"], mean()) == ("excluded", {"y": 500}, 2)
    assert excluded["history"][0]["message"] == "a typo"
    assert experiment.get()["progress"]["excluded"] == 1
    assert (experiment.post(f"/runs/{wrong}/include")["status"], mean()) == ("completed", 168)

    experiment.post(f"/runs/{wrong}/redo")
    assert 1 <= experiment.lease()["seed"] <= 2147483646


def test_a_redone_run_changes_the_finding_and_keeps_the_old_value(api):
    design = {"method": "sequential_bifurcation", "mirror": False}
    experiment = api.create(factors=studies.unit_factors(4), design=design)
    experiment.finish(lambda run: {"y": 10})
    assert experiment.get("/summary")["important"] == []

    [wrong] = [run for run in experiment.runs() if all(run["inputs"].values())]
    redone = experiment.post(f"/runs/{wrong['id']}/redo")
    assert (redone["outputs"], redone["history"][0]["outputs"]) == (None, {"y": 10})
    experiment.finish(studies.linear({"x2": 5}))
    assert [found["factor"] for found in experiment.get("/summary")["important"]] == ["x2"]


@pytest.mark.parametrize("action", ["retry", "redo", "exclude", "include"])
def test_a_run_that_is_still_out_cannot_be_corrected(api, action):
    experiment = api.create_fixed(1)
    assert (
        "leased"
        in experiment.post(f"/runs/{experiment.lease()['id']}/{action}", None, 409)["detail"]
    )
