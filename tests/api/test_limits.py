import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doeservice.api.bodies import parse_json
from doeservice.engine.core.errors import InputError
from doeservice.settings import Settings
from tests.support import studies
from tests.support.api import ONE_FACTOR, answer, running_api

JSON = {"Content-Type": "application/json"}
ONE_OBSERVATION = {"inputs": {"x": 0.5}, "outputs": {"y": 1}}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('limits') / 'doe.db'}"
    sizes = dict.fromkeys(("max_runs", "max_factors", "max_responses"), 12)
    sizes |= dict.fromkeys(
        ("max_batch", "max_predictions", "max_kriging_scenarios", "max_terms"), 5
    )
    with running_api(url, max_body_bytes=5000, max_import_bytes=6000, **sizes) as api:
        yield api


def refusal(api, path, body):
    before = api.contents()
    detail = answer(api.http.post(path, json=body), 422)["detail"]
    assert api.contents() == before
    return detail


@pytest.mark.parametrize(
    ("specification", "setting"),
    [
        ({"factors": studies.unit_factors(13)}, "DOE_MAX_FACTORS"),
        ({"responses": [{"name": str(n)} for n in range(13)]}, "DOE_MAX_RESPONSES"),
        ({"design": {"method": "latin_hypercube", "scenarios": 10**9}}, "DOE_MAX_"),
        ({"replication": {"count": 10**9}}, "DOE_MAX_RUNS"),
        ({"design": {"method": "sequential_kriging", "max_scenarios": 6}}, "DOE_MAX_KRIGING"),
    ],
)
def test_an_experiment_past_a_limit_is_refused_by_name(small, specification, setting):
    assert setting in refusal(small, "/v1/experiments", {"factors": ONE_FACTOR} | specification)


def test_requests_past_a_limit_are_refused_by_name(small):
    experiment = small.create_fixed(12)
    assert len(experiment.next(count=99)["runs"]) == 5
    small.expire_leases()
    experiment.finish(lambda run: {"y": run["inputs"]["x"]}, count=5)
    experiment.get()
    line = experiment.fit(kind="polynomial")
    powers = [["x"] * power for power in range(1, 7)]
    for path, body, setting in [
        (f"{experiment.path}/observations", {"observations": [ONE_OBSERVATION]}, "MAX_RUNS"),
        (f"{experiment.path}/results", {"results": [{}] * 6}, "MAX_BATCH"),
        (f"{experiment.path}/metamodels", {"kind": "kriging"}, "MAX_KRIGING_SCENARIOS"),
        (f"{experiment.path}/metamodels", {"kind": "polynomial", "terms": powers}, "MAX_TERMS"),
        (f"{line.path}/predictions", {"points": [{"x": 0}] * 6}, "MAX_PREDICTIONS"),
    ]:
        assert setting in refusal(small, path, body)


def test_a_sequential_method_that_reaches_the_run_limit_says_so(small):
    factors = studies.unit_factors(12)
    design = {"method": "sequential_bifurcation", "mirror": True}
    experiment = small.create(factors=factors, design=design)
    last = experiment.finish(lambda run: {"y": sum(run["inputs"].values())})
    assert (last["status"], "DOE_MAX_RUNS" in last["reason"]) == ("blocked", True)


@pytest.mark.parametrize(
    ("path", "size", "setting"),
    [("/v1/experiments", 5001, "MAX_BODY_BYTES"), ("/v1/imports", 6001, "MAX_IMPORT_BYTES")],
)
def test_a_large_body_is_refused_with_or_without_a_declared_length(small, path, size, setting):
    for content in (b" " * size, iter([b" " * size])):
        assert (
            setting in answer(small.http.post(path, content=content, headers=JSON), 413)["detail"]
        )


def test_deep_nesting_is_refused(api):
    response = api.http.post("/v1/experiments", content="[" * 100_000, headers=JSON)
    assert "DOE_MAX_NESTING" in answer(response, 422)["detail"]


TRICKY_TEXT = st.text('[]{}"\\a', max_size=6)


def depth(value):
    if isinstance(value, str):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


def containers(items):
    return st.lists(items, max_size=3) | st.dictionaries(TRICKY_TEXT, items, max_size=3)


@given(st.recursive(TRICKY_TEXT, containers, max_leaves=8))
def test_brackets_inside_strings_are_not_nesting(value):
    body, levels = json.dumps([[value]]).encode(), depth([[value]])
    assert parse_json(body, Settings.model_construct(max_nesting=levels)) == [[value]]
    with pytest.raises(InputError, match="nesting"):
        parse_json(body, Settings.model_construct(max_nesting=levels - 1))
