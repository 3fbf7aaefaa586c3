"""Heavy jobs leave the server process, and light ones start no process."""

import numpy as np
import pytest

from doeservice.experiments.background.processes import ProcessPool
from doeservice.experiments.workload import workload
from tests.support.api import ONE_FACTOR, Metamodel, answer


@pytest.fixture
def sent_to_a_process(sqlite_api, monkeypatch):
    """The names of the jobs that were sent to the pool. To save time, none starts a process."""
    names, context = [], sqlite_api.http.app.state.service.context

    async def run(pool, job, arguments):
        names.append(job.__name__)
        return job(context, *arguments)

    monkeypatch.setattr(ProcessPool, "run", run)
    return names


def fitted_line(api):
    experiment = api.create_manual(factors=[{"name": "x", "low": 0, "high": 1}])
    experiment.observe([({"x": x}, {"y": 2 * x}) for x in np.linspace(0, 1, 8).tolist()])
    fit = experiment.post("/metamodels", {"kind": "polynomial", "terms": "linear"}, 201)
    return experiment, Metamodel(api.http, fit)


def test_a_small_study_starts_no_process(sqlite_api, sent_to_a_process):
    experiment, metamodel = fitted_line(sqlite_api)
    metamodel.predict([{"x": 0.5}])
    metamodel.post("/optimum", {"goal": "minimize"})
    for route in ("/summary", "/scenarios", "/runs?format=csv", "/export", "/report"):
        assert sqlite_api.http.get(experiment.path + route).status_code == 200
    assert sent_to_a_process == []


def test_a_large_batch_is_planned_in_a_process(sqlite_api, sent_to_a_process):
    experiment = sqlite_api.create(factors=ONE_FACTOR, design={"method": "expected_improvement"})
    experiment.next(count=1)
    assert sent_to_a_process == []
    experiment.next(count=10)
    assert sent_to_a_process == ["advance"]


def test_a_file_has_the_workload_of_its_table(sqlite_api, sent_to_a_process):
    design = {"method": "latin_hypercube", "criterion": "random", "scenarios": 1_500}
    experiment = sqlite_api.create(factors=ONE_FACTOR, design=design)
    sent_to_a_process.clear()
    experiment.get("/scenarios")
    assert sent_to_a_process == []
    for route in ("/scenarios", "/runs"):
        assert sqlite_api.http.get(f"{experiment.path}{route}?format=csv").status_code == 200
    assert sent_to_a_process == ["_as_file"] * 2


def test_a_job_leaves_the_server_only_above_its_limit(sqlite_api, sent_to_a_process):
    _, metamodel = fitted_line(sqlite_api)
    for count, expected in ((2_000, []), (2_001, ["_predict"])):
        body = {"points": [{"x": 0.5}] * count}
        response = sqlite_api.http.post(f"{metamodel.path}/predictions?format=csv", json=body)
        assert (response.status_code, sent_to_a_process) == (200, expected)


def test_too_many_factors_for_an_analysis_can_still_be_predicted(sqlite_api, sent_to_a_process):
    names = [f"x{index}" for index in range(201)]
    experiment = sqlite_api.create_manual(factors=[{"name": n, "low": 0, "high": 1} for n in names])
    points = [dict.fromkeys(names, x) for x in (0, 0.25, 0.5, 1)]
    experiment.observe([(point, {"y": 2 * point["x0"]}) for point in points])
    fit = experiment.post("/metamodels", {"kind": "polynomial", "terms": [["x0"]]}, 201)
    metamodel = Metamodel(sqlite_api.http, fit)
    assert metamodel.predict(points)[2]["mean"] == pytest.approx(1)
    refusal = answer(sqlite_api.http.post(f"{metamodel.path}/sensitivity"), 422)
    assert "200 factors" in refusal["detail"]


def test_an_estimator_must_take_the_arguments_of_its_use_case():
    with pytest.raises(TypeError):
        workload(lambda context: 0)(lambda context, caller: None)
