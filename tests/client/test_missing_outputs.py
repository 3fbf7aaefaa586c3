"""A result that has some of the outputs, and says why it lacks the others."""

import pytest

from doeservice.client import ServiceError
from doeservice.client.errors import SimulatorError
from tests.support.runner import counts, line_study

GRID = {"method": "full_factorial", "levels": 5}
STUDY = line_study(responses=[{"name": "y"}, {"name": "z"}], design=GRID)


def put(client, experiment, run, **result):
    return client.request("PUT", f"{experiment.path}/runs/{run.id}/result", json=result).json()


def test_the_outputs_and_the_reason_are_kept_until_the_gap_is_filled(client):
    experiment = client.create(STUDY)
    [run] = experiment.ask()
    for _ in range(2):
        experiment.tell(run, {"y": 1, "z": None}, missing="no crossing")
    [stored] = experiment.runs("completed")
    assert (stored["outputs"], stored["error"]) == ({"y": 1}, "'z' is missing: no crossing")

    sheet = client.request("GET", f"{experiment.path}/runs", params={"format": "csv"}).content
    headers = {"Content-Type": "text/csv"}
    client.request("POST", f"{experiment.path}/results", content=sheet, headers=headers)
    archive = client.request("GET", f"{experiment.path}/export").json()
    copy = client.request("POST", "/v1/imports", json=archive).json()
    for each in (experiment, client.experiment(copy["id"])):
        [again] = each.runs("completed")
        assert (again["outputs"], again["error"]) == (stored["outputs"], stored["error"])
        assert again["infeasible"] is None

    experiment.tell(run, {"y": 1, "z": 2})
    [stored] = experiment.runs("completed")
    assert (stored["outputs"], stored["error"]) == ({"y": 1, "z": 2}, None)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({"outputs": {"y": 1}}, "An output is missing"),
        ({"outputs": {"y": 1}, "missing": {"w": "why"}}, "'w'"),
        ({"outputs": {"y": 1, "z": 2}, "missing": {"z": "why"}}, "also among the outputs"),
        ({"outputs": {}, "missing": {"y": "why", "z": "why"}}, "give `error`"),
        ({"error": "crashed", "missing": {"z": "why"}}, "give `error`"),
    ],
)
def test_a_gap_must_be_declared_rightly(client, result, cause):
    experiment = client.create(STUDY)
    with pytest.raises(ServiceError, match=cause):
        put(client, experiment, experiment.ask()[0], **result)
    assert experiment.runs("completed") == []


@pytest.mark.parametrize("lacking", [{0.0, 0.25, 0.5}, {0.5, 1.0}])
def test_a_function_keeps_the_outputs_that_it_gives(client, lacking):
    experiment = client.create(STUDY)
    experiment.run(lambda x: (x, float("nan") if x in lacking else -x), quiet=True)
    assert counts(experiment) == {"completed": 5}
    for run in experiment.runs():
        x = run["inputs"]["x"]
        assert run["outputs"] == ({"y": x} if x in lacking else {"y": x, "z": -x})


def test_an_output_that_no_run_gives_is_taken_for_a_mistake(client):
    experiment = client.create(STUDY)
    with pytest.raises(SimulatorError, match=r"(?s)keep_going=True.*lack 'z'; they have 'y', 'Z'"):
        experiment.run(lambda x: {"y": x, "Z": x}, quiet=True)
    assert counts(experiment) == {"pending": 5}
    experiment.run(lambda x: {"y": x}, keep_going=True, quiet=True)
    assert counts(experiment) == {"completed": 5}


def test_outputs_that_serve_no_response_are_a_failure(client):
    responses = [{"name": "y", "std_error": "z"}]
    experiment = client.create(line_study(responses=responses, design=GRID, max_retries=0))
    experiment.run(lambda x: {"z": 0.1} | ({"y": x} if x < 1 else {}), quiet=True)
    assert counts(experiment) == {"completed": 4, "failed": 1}
