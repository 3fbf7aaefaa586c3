"""Requests generated from the OpenAPI document get only answers that the document describes."""

import json
from contextlib import suppress
from copy import deepcopy
from functools import reduce
from operator import getitem
from pathlib import Path
from random import Random

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.support.api import ONE_FACTOR, Api, answer
from tests.support.databases import scratch_database
from tests.support.embedded import embedded_server
from tests.support.server import loopback_client

pytestmark = pytest.mark.slow

DOCUMENT = json.loads((Path(__file__).parents[2] / "openapi" / "openapi.json").read_text())
OPERATIONS = {
    operation["operationId"]: (path, method)
    for path, methods in DOCUMENT["paths"].items()
    for method, operation in methods.items()
}
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
# Generated sizes run into the billions. Past these they are refused, and below them quick.
LIMITS = {"DOE_MAX_RUNS": "100", "DOE_MAX_KRIGING_SCENARIOS": "40"}
LONGEST_WAIT = 0.02

DESIGNS = [
    {"method": "latin_hypercube", "scenarios": 4, "criterion": "random"},
    {"method": "sequential_kriging", "max_scenarios": 8},
    {"method": "sequential_bifurcation"},
]
DAMAGE = [None, True, -1, 0, 10**9, 10**30, 1e308, "", "\0", "9999-12-31T23:59:59-23:00", [], {}]
# A field that names something, and the name that exists.
REAL_KEYS = {"outputs": "y", "inputs": "x", "points": "x"}


def make_archive(api, design):
    """An export whose first four runs are leased, completed, failed and excluded."""
    experiment = api.create(design=design, replication={"count": 4}, max_retries=0)
    _, completed, failed, excluded = experiment.next(count=4)["runs"]
    experiment.report(completed, outputs={"y": 1})
    experiment.report(failed, error="it broke")
    experiment.report(excluded, outputs={"y": 2})
    experiment.post(f"/runs/{excluded['id']}/exclude")
    experiment.observe([({"x": x / 7}, {"y": x**2}) for x in range(1, 6)])
    experiment.fit(kind="polynomial")
    experiment.fit(kind="kriging")
    return experiment.get("/export")


class Service:
    def __init__(self, address, http, session):
        self.address, self.http, self.session = address, http, session
        self.schema = schemathesis.openapi.from_dict(answer(http.get("/openapi.json")))
        self.archives = [make_archive(Api(http), design) for design in DESIGNS]

    def call(self, case):
        response = case.call(self.address, self.session)
        case.validate_response(response, CHECKS)
        return response

    def ask(self, name, ids, *body):
        path, method = OPERATIONS[name]
        content = {"body": body[0], "media_type": "application/json"} if body else {}
        return self.call(self.schema[path][method].Case(path_parameters=ids, **content))

    def aim(self, case, design, state, fit):
        """Point a case at things that exist: at fresh copies, if it may change them."""
        archive = self.archives[design]
        ids = {"id": archive["id"], "run_id": f"{archive['run_prefix']}-1-{state + 1}"}
        fits = archive["metamodels"]
        if case.method != "GET" and "{id}" in case.path:
            ids["id"] = answer(self.http.post("/v1/imports", json=archive), 201)["id"]
            fits = answer(self.http.get(f"/v1/experiments/{ids['id']}/metamodels"))["items"]
        if case.path.startswith("/v1/metamodels"):
            ids["id"] = fits[fit]["id"]
        case.path_parameters = {name: ids[name] for name in case.path_parameters or {}}
        case.headers.pop("Idempotency-Key", None)
        case.body = made_to_fit(case.body, ids["run_id"])


def made_to_fit(value, run_id, field=None):
    """A generated body with names that exist, which chance alone would never hit."""
    if isinstance(value, list):
        return [made_to_fit(item, run_id, field) for item in value]
    if isinstance(value, dict) and field in REAL_KEYS:
        return {REAL_KEYS[field]: next(iter(value.values()), 0.5)}
    if isinstance(value, dict):
        fitted = {name: made_to_fit(item, run_id, name) for name, item in value.items()}
        if "factors" in fitted:
            fitted |= {"factors": ONE_FACTOR, "responses": [{"name": "y"}]}
        if fitted.get("outputs"):
            fitted.pop("error", None)
        return fitted
    return (
        {"run_id": run_id, "response": "y"}.get(field, value) if isinstance(value, str) else value
    )


def shorten_waits(case):
    for part in (case.query, case.body):
        with suppress(LookupError, TypeError, ValueError, OverflowError):
            if LONGEST_WAIT < float(part["wait_seconds"]) <= 3600:
                part["wait_seconds"] = LONGEST_WAIT


@pytest.fixture(
    scope="module", params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)]
)
def service(request, tmp_path_factory):
    with (
        scratch_database(request.param, tmp_path_factory.mktemp("schemathesis")) as url,
        pytest.MonkeyPatch.context() as patch,
        requests.Session() as session,
    ):
        for name, value in LIMITS.items():
            patch.setenv(name, value)
        session.trust_env = False
        with embedded_server(url) as address, loopback_client(address) as http:
            yield Service(address, http, session)


def seeded(examples):
    return settings(
        max_examples=examples, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )


@pytest.mark.parametrize(
    "name",
    [
        # Its schema holds nearly all the others, and takes seconds to turn into a generator.
        pytest.param(name, marks=[pytest.mark.slow] if name == "import_experiment" else [])
        for name in OPERATIONS
    ],
)
def test_generated_requests_get_documented_answers(service, name, effort):
    path, method = OPERATIONS[name]
    operation, statuses = service.schema[path][method], set()
    targets = st.tuples(st.integers(0, 2), st.integers(0, 3), st.integers(0, 1))
    sources = [(example, 1) for example in operation.get_strategies_from_examples()]
    sources.append((operation.as_strategy(GenerationMode.POSITIVE), 2 * effort))
    # Any text is a valid id, so only a body or a query can be wrong.
    if operation.body or operation.query:
        sources.append((operation.as_strategy(GenerationMode.NEGATIVE), 2 * effort))

    for cases, count in sources:

        @seeded(count)
        @given(cases, targets, st.sampled_from([True, True, True, False]))
        def check(case, target, is_aimed):
            if is_aimed:
                service.aim(case, *target)
            shorten_waits(case)
            statuses.add(service.call(case).status_code)

        check()
    assert statuses - {404}


def places(value, path=()):
    """The path to every value in a JSON document, but for the later items of long lists."""
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 4)):
            yield from places(value[key], (*path, key))


def test_a_damaged_export_is_refused_or_else_works(service, effort):
    """Schemathesis cannot make up an export that is nearly right, so this spoils a real one."""
    rng = Random(1)
    for _ in range(5 * effort):
        archive = deepcopy(rng.choice(service.archives))
        *parents, last = place = rng.choice(list(places(archive))[1:])
        damage = reduce(getitem, parents, archive)[last] = rng.choice(DAMAGE)
        print("replaced", place, "with", repr(damage))
        imported = service.ask("import_experiment", {}, archive)
        if imported.status_code == 201:
            use(service, {"id": imported.json()["id"]})


def use(service, experiment):
    for name in ("list_runs", "get_summary", "list_scenarios", "export_experiment"):
        service.ask(name, experiment)
    service.ask("next_runs", experiment, {"count": 20})
    for fit in service.ask("list_metamodels", experiment).json()["items"]:
        for name in ("get_metamodel", "get_diagnostics"):
            service.ask(name, {"id": fit["id"]})
        service.ask("predict", {"id": fit["id"]}, {"points": [{"x": 0.3}]})
