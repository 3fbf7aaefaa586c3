"""Keys, roles and workspaces. The walks take their routes from the app, so new ones are covered."""

import pytest
from fastapi.routing import APIRoute, iter_route_contexts

from doeservice.api.routing import GuardedRoute
from doeservice.experiments import keys
from tests.support.api import ONE_FACTOR, answer, running_api
from tests.support.databases import scratch_database
from tests.support.server import wait_for

ROLES = ["read", "worker", "admin"]
PUBLIC = {"/", "/dashboard/static/{name}", "/healthz", "/readyz", "/docs", "/docs/openapi.json"}
# Any other operation that is not a GET must need an admin.
BELOW_ADMIN = {
    "read": {
        "analyse_risk",
        "choose_robustly",
        "cut_slice",
        "find_optimum",
        "get_advice",
        "lay_out_design",
        "measure_sensitivity",
        "predict",
        "trace_main_effects",
        "validate_metamodel",
        "validate_simulator",
    },
    "worker": {
        "add_observations",
        "next_runs",
        "release_lease",
        "renew_lease",
        "report_result",
        "report_results",
    },
}


def bearer(api, workspace="default", role="admin"):
    return {"Authorization": f"Bearer {keys.create(api.database, workspace, role)[1]}"}


@pytest.fixture(scope="module")
def locked(backend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    with scratch_database(backend, folder) as url, running_api(url, auth="keys") as api:
        yield api


@pytest.fixture(scope="module")
def walk(locked):
    """For every guarded operation, a request for things that belong to the workspace `ours`."""
    locked.http.headers.update(bearer(locked, "ours"))
    experiment = locked.create_fixed(5, name="our secret")
    experiment.finish(lambda run: {"y": run["inputs"]["x"]})
    ids = {"experiments": experiment.created["id"]}
    ids["metamodels"] = experiment.fit(kind="polynomial").created["id"]
    run_id = experiment.runs()[0]["id"]
    del locked.http.headers["Authorization"]

    document = locked.http.app.openapi()
    requests = []
    for template, operations in document["paths"].items():
        resource = template.removeprefix("/v1/").partition("/")[0]
        path = template.format(id=ids[resource], run_id=run_id) if "{" in template else template
        for method, operation in operations.items():
            if template not in PUBLIC:
                request = {"method": method, "url": path, "json": example(document, operation)}
                requests.append((operation["operationId"], operation["x-role"], request))
    assert len(requests) > 25
    return requests


def example(document, operation):
    if "requestBody" not in operation:
        return None
    schema = operation["requestBody"]["content"]["application/json"]["schema"]
    if "examples" not in schema:
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    return schema.get("examples", [{}])[0]


def test_every_route_is_guarded_or_known_to_be_public(locked):
    routes = [each.original_route for each in iter_route_contexts(locked.http.app.routes)]
    unguarded = {
        route.path
        for route in routes
        if isinstance(route, APIRoute) and not isinstance(route, GuardedRoute)
    }
    assert unguarded == PUBLIC
    assert all(locked.http.get(path.format(name="app.js")).is_success for path in PUBLIC)


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer doe_guess"}])
def test_no_route_lets_a_stranger_in(locked, walk, headers):
    for name, _, request in walk:
        response = locked.http.request(**request, headers=headers)
        assert (name, response.status_code) == (name, 401)
        assert response.headers["www-authenticate"] == "Bearer"


def test_each_route_needs_the_role_that_it_should(locked, walk):
    headers = {role: bearer(locked, "roles", role) for role in ROLES}
    for name, role, request in walk:
        lowest = next((low for low, names in BELOW_ADMIN.items() if name in names), "admin")
        assert (name, role) == (name, "read" if request["method"] == "get" else lowest)
        for held in ROLES:
            is_refused = locked.http.request(**request, headers=headers[held]).status_code == 403
            assert (name, is_refused) == (name, ROLES.index(held) < ROLES.index(role))


def test_no_route_shows_or_touches_another_workspace(locked, walk):
    theirs = bearer(locked, "theirs")
    before = locked.contents()
    for name, _, request in walk:
        if "_" in request["url"]:
            assert (name, locked.http.request(**request, headers=theirs).status_code) == (name, 404)
    assert locked.contents() == before
    for _, _, request in walk:
        if "_" not in request["url"]:
            assert "our secret" not in locked.http.request(**request, headers=theirs).text


def test_workspaces_do_not_share_idempotency_keys(locked):
    ids = {
        locked.http.post(
            "/v1/experiments",
            json={"factors": ONE_FACTOR},
            headers=bearer(locked, workspace) | {"Idempotency-Key": "same"},
        ).json()["id"]
        for workspace in ("one", "two")
    }
    assert len(ids) == 2


def test_a_key_is_stored_hashed_and_stops_working_when_revoked(locked):
    id, secret = keys.create(locked.database, "default", "read")
    assert secret[4:] not in str(locked.contents())
    answer(locked.http.get("/v1/experiments", headers={"Authorization": f"bearer {secret}"}))
    keys.revoke(locked.database, id)
    answer(locked.http.get("/v1/experiments", headers={"Authorization": f"Bearer {secret}"}), 401)


def test_the_first_key_makes_keys_required_even_after_it_is_revoked(start_api, sqlite_url):
    api = start_api(sqlite_url)
    experiment = api.create_manual()
    id, secret = keys.create(api.database, "default", "read")
    wait_for(lambda: api.http.get(experiment.path).status_code == 401, pause=0.1)
    answer(api.http.get(experiment.path, headers={"Authorization": f"Bearer {secret}"}))
    keys.revoke(api.database, id)
    answer(start_api(sqlite_url).http.get(experiment.path), 401)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8000"}, 201),
        ({"Host": "[::1]:8000"}, 201),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.example"}, 403),
        ({"Host": "rebound.example@localhost"}, 403),
        ({"Origin": "http://localhost"}, 201),
        ({"Origin": "http://localhost:9999"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-origin"}, 201),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_without_keys_other_sites_cannot_reach_in(api, headers, status):
    answer(api.http.post("/v1/experiments", json={"factors": ONE_FACTOR}, headers=headers), status)


def test_an_operator_can_name_other_hosts(start_api, sqlite_url):
    http = start_api(sqlite_url, allowed_hosts="lab.example, other.example").http
    answer(http.get("/v1/experiments", headers={"Host": "Lab.example:443"}))
    answer(http.get("/v1/experiments", headers={"Host": "third.example"}), 403)


def test_one_key_past_its_rate_does_not_slow_another(start_api, sqlite_url):
    api = start_api(sqlite_url, auth="keys", max_requests_per_second=2)
    greedy, modest = bearer(api), bearer(api)
    responses = [api.http.get("/v1/experiments", headers=greedy) for _ in range(12)]
    assert responses[0].status_code == responses[1].status_code == 200
    refused = next(response for response in responses if response.status_code == 429)
    assert int(refused.headers["retry-after"]) >= 1
    answer(api.http.get("/v1/experiments", headers=modest))
