"""The service inside the test's own process, and a few words for talking to it."""

import asyncio
from contextlib import ExitStack, contextmanager

import pytest
from sqlalchemy import select, update
from starlette.testclient import TestClient

from doeservice.settings import Settings
from doeservice.store import tables
from tests.support.databases import scratch_database

ONE_FACTOR = [{"name": "x", "low": 0, "high": 1}]


def answer(response, status=200):
    """The body of a response that must have this status."""
    assert response.status_code == status, response.text
    if status >= 400:
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["status"] == status
    return response.json() if response.content else None


def _result(outcome):
    if outcome is None:
        return {"error": "it broke"}
    return {"infeasible" if isinstance(outcome, str) else "outputs": outcome}


class Api:
    def __init__(self, http):
        self.http = http

    @property
    def database(self):
        return self.http.app.state.service.context.database

    def create(self, **specification):
        body = {"seed": 1, "factors": ONE_FACTOR} | specification
        return Experiment(self.http, answer(self.http.post("/v1/experiments", json=body), 201))

    def create_fixed(self, scenarios, **specification):
        design = {"method": "latin_hypercube", "scenarios": scenarios, "criterion": "random"}
        return self.create(design=design, **specification)

    def create_manual(self, **specification):
        return self.create(design={"method": "manual"}, **specification)

    def contents(self):
        """Every row of every table, to show that a request has changed nothing."""
        with self.database.read() as connection:
            return {
                table.name: sorted(map(repr, connection.execute(select(table))))
                for table in tables.metadata.sorted_tables
            }

    def expire_leases(self):
        with self.database.write() as connection:
            leased = update(tables.runs).where(tables.runs.c.status == "leased")
            connection.execute(leased.values(lease_expires_at=1))


class Experiment:
    def __init__(self, http, created):
        self.http = http
        self.created = created
        self.path = f"/v1/experiments/{created['id']}"

    def get(self, route="", **parameters):
        return answer(self.http.get(self.path + route, params=parameters))

    def post(self, route, body=None, status=200, **request):
        return answer(self.http.post(self.path + route, json=body, **request), status)

    def change(self, body, status=200):
        return answer(self.http.patch(self.path, json=body), status)

    def next(self, **body):
        return self.post("/next", body)

    def lease(self, **body):
        """Exactly one run."""
        [run] = self.next(**body)["runs"]
        return run

    def report(self, run, status=200, **result):
        return answer(self.http.put(f"{self.path}/runs/{run['id']}/result", json=result), status)

    def observe(self, pairs):
        observations = [{"inputs": inputs, "outputs": outputs} for inputs, outputs in pairs]
        return self.post("/observations", {"observations": observations}, 201)

    def finish(self, simulate, count=1):
        """Run until nothing is ready.

        `simulate` maps a run to its outputs, to None to fail, or to why it is infeasible.
        """
        while (leased := self.next(count=count))["status"] == "ready":
            results = [
                {"run_id": run["id"]} | _result(outputs)
                for run, outputs in zip(leased["runs"], map(simulate, leased["runs"]), strict=True)
            ]
            self.post("/results", {"results": results})
        return leased

    def runs(self, **parameters):
        """All of them, from every page."""
        found, page = [], {"next_cursor": ""}
        while page["next_cursor"] is not None:
            page = self.get("/runs", **{"limit": 1000, **parameters}, cursor=page["next_cursor"])
            found += page["items"]
        return found

    def fit(self, **options):
        return Metamodel(self.http, self.post("/metamodels", options, 201))


class Metamodel:
    def __init__(self, http, created):
        self.http = http
        self.created = created
        self.path = f"/v1/metamodels/{created['id']}"

    def get(self, route="", **parameters):
        return answer(self.http.get(self.path + route, params=parameters))

    def post(self, route, body=None, status=200):
        return answer(self.http.post(self.path + route, json=body), status)

    def predict(self, points, **options):
        return self.post("/predictions", {"points": points, **options})["predictions"]


@contextmanager
def running_api(database_url, **settings):
    from doeservice.api.app import create_app

    app = create_app(Settings(database_url=database_url, **settings))
    with TestClient(app, base_url="http://localhost") as http:
        yield Api(http)


@pytest.fixture(scope="session")
def shared_api(backend, tmp_path_factory):
    with scratch_database(backend, tmp_path_factory.mktemp("api")) as url, running_api(url) as api:
        yield api


@pytest.fixture
def api(shared_api):
    """A service with default settings and no data, once on each database."""
    yield shared_api
    with shared_api.database.write() as connection:
        for table in (tables.experiments, tables.answers):
            connection.execute(table.delete())


@pytest.fixture(scope="module")
def sqlite_api(tmp_path_factory):
    """For tests in which the kind of database plays no part."""
    with running_api(f"sqlite:///{tmp_path_factory.mktemp('api') / 'doe.db'}") as api:
        yield api


@pytest.fixture
def start_api():
    """Start a service of the test's own: ``start_api(database_url, max_runs=10)``."""
    with ExitStack() as stack:
        yield lambda url, **settings: stack.enter_context(running_api(url, **settings))


@pytest.fixture
def long_polls(monkeypatch):
    """The lease requests that have begun to wait, in any service of this process."""
    from doeservice.experiments.background.long_poll import LongPolls

    waiting, wait = set(), LongPolls.wait

    async def noted_wait(*arguments):
        waiting.add(asyncio.current_task())
        await wait(*arguments)

    monkeypatch.setattr(LongPolls, "wait", noted_wait)
    return waiting
