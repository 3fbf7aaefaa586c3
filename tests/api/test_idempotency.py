from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import ONE_FACTOR, answer
from tests.support.server import wait_for

KEY = {"Idempotency-Key": "a key"}


@pytest.fixture
def requests(api):
    experiment = api.create_fixed(9)
    runs = experiment.next(count=4)["runs"]
    for run in runs[1:]:
        experiment.report(run, outputs={"y": run["scenario"] ** 2})
    observation = {"inputs": {"x": 0.5}, "outputs": {"y": 1}}
    return {
        "create": ("/v1/experiments", {"factors": ONE_FACTOR, "name": "twice"}),
        "lease": (f"{experiment.path}/next", {"count": 2, "worker": "w"}),
        "fail": (
            f"{experiment.path}/results",
            {"results": [{"run_id": runs[0]["id"], "error": "x"}]},
        ),
        "observe": (f"{experiment.path}/observations", {"observations": [observation]}),
        "redo": (f"{experiment.path}/runs/{runs[1]['id']}/redo", {"reason": "wrong"}),
        "fit": (f"{experiment.path}/metamodels", {"kind": "polynomial"}),
        "validate": (f"{experiment.fit(kind='polynomial').path}/validation-runs", {"scenarios": 3}),
        "import": ("/v1/imports", experiment.get("/export")),
    }


@pytest.mark.parametrize(
    "name", ["create", "lease", "fail", "observe", "redo", "fit", "validate", "import"]
)
def test_twins_and_repeats_get_the_first_answer(api, requests, name):
    path, body = requests[name]

    def send(_=None):
        response = api.http.post(path, json=body, headers=KEY)
        assert response.is_success, response.text
        return response.status_code, response.json()

    with ThreadPoolExecutor(4) as threads:
        first, *twins = threads.map(send, range(4))
    assert twins == [first] * 3
    before = api.contents()
    assert send() == first
    assert api.contents() == before


def test_the_order_of_fields_does_not_make_another_request(api):
    experiment = api.create_fixed(5)
    first = experiment.post("/next", {"count": 2, "worker": "w"}, headers=KEY)
    assert experiment.post("/next", {"worker": "w", "count": 2}, headers=KEY) == first


def test_the_same_key_with_another_body_or_path_is_refused(api):
    one, other = api.create_fixed(5), api.create_fixed(5)
    one.post("/next", {"count": 1}, headers=KEY)
    assert "Idempotency-Key" in one.post("/next", {"count": 2}, 422, headers=KEY)["detail"]
    other.post("/next", {"count": 1}, 422, headers=KEY)


def test_a_refused_request_does_not_use_up_its_key(api):
    answer(api.http.post("/v1/experiments", json={}, headers=KEY), 422)
    answer(api.http.post("/v1/experiments", json={"factors": ONE_FACTOR}, headers=KEY), 201)


def test_old_answers_are_forgotten_and_recent_ones_kept(start_api, database_url):
    api = start_api(database_url)
    api.create_fixed(2).post("/next", headers=KEY)
    assert len(start_api(database_url).contents()["answers"]) == 1
    start_api(database_url, idempotency_hours=1e-9)
    wait_for(lambda: not api.contents()["answers"])
