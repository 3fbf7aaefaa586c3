"""A database that is down or full gives 503, loses nothing, and needs no restart afterwards."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import pytest
from sqlalchemy import event, text

from doeservice.api import auth
from doeservice.experiments.background import dispatcher
from doeservice.experiments.service import Service
from tests.support import studies
from tests.support.api import ONE_FACTOR, answer, running_api
from tests.support.mounts import mounted
from tests.support.proxy import DatabaseProxy
from tests.support.server import wait_for


@pytest.fixture
def proxy(postgresql_url):
    with closing(DatabaseProxy(postgresql_url)) as proxy:
        yield proxy


def assert_unavailable(response):
    assert "send the same request again" in answer(response, 503)["detail"]
    assert int(response.headers["retry-after"]) > 0


def test_the_service_outlives_its_database(proxy, start_api):
    api = start_api(proxy.url)
    experiment = api.create(**studies.HYPERBOLA)
    done, held = experiment.next(count=2)["runs"]
    experiment.report(done, outputs=studies.hyperbola(done))
    before, path = api.contents(), experiment.path

    proxy.go_down()
    for method, route, body in [
        ("PUT", f"{path}/runs/{held['id']}/result", {"outputs": {"y": 1}}),
        ("POST", f"{path}/runs/{held['id']}/renew", {"lease": 1}),
        ("POST", f"{path}/next", None),
        ("POST", f"{path}/metamodels", {"kind": "kriging"}),
        ("GET", f"{path}/summary", None),
        ("POST", "/v1/experiments", {"factors": ONE_FACTOR}),
        ("GET", "/readyz", None),
    ]:
        assert_unavailable(api.http.request(method, route, json=body))
    answer(api.http.get("/healthz"))

    proxy.come_back()
    answer(api.http.get("/readyz"))
    assert api.contents() == before
    experiment.report(held, outputs=studies.hyperbola(held))
    assert experiment.finish(studies.hyperbola, count=9)["status"] == "finished"


def test_one_request_at_most_notices_an_outage_that_is_over(proxy, start_api):
    api = start_api(proxy.url)
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(api.database.read())
    proxy.go_down()
    proxy.come_back()
    assert [api.http.get("/readyz").status_code for _ in range(8)][1:] == [200] * 7


@pytest.mark.parametrize(("last_words", "completed"), [(b"UPDATE 1", 0), (b"COMMIT", 1)])
def test_a_request_that_was_cut_off_is_safe_to_repeat(proxy, start_api, last_words, completed):
    """Whether its transaction was undone or committed, the worker hears only 503."""
    api = start_api(proxy.url, auth="off")
    experiment = api.create_fixed(3)
    body = {"results": [{"run_id": experiment.lease()["id"], "outputs": {"y": 1}}]}
    headers = {"Idempotency-Key": "once"}

    proxy.go_down_at(last_words)
    assert_unavailable(api.http.post(f"{experiment.path}/next", json=body, headers=headers))
    proxy.come_back()
    assert experiment.get()["progress"]["completed"] == completed

    [run] = experiment.post("/next", body, headers=headers)["runs"]
    progress = experiment.get()["progress"]
    assert (run["scenario"], progress["completed"], progress["leased"]) == (2, 1, 1)


def test_long_polls_hear_of_an_outage_and_work_again_after_it(proxy, start_api, long_polls):
    api = start_api(proxy.url)
    experiment = api.create_fixed(1)
    run = experiment.lease()
    with ThreadPoolExecutor() as threads:
        path, body = f"{experiment.path}/next", {"wait_seconds": 60}
        polls = [threads.submit(api.http.post, path, json=body) for _ in range(3)]
        wait_for(lambda: len(long_polls) == 3)
        proxy.go_down()
        for poll in polls:
            assert_unavailable(poll.result())
        proxy.come_back()
        poll = threads.submit(experiment.lease, wait_seconds=60)
        experiment.post(f"/runs/{run['id']}/release", {"lease": run["lease"]})
        assert poll.result()["id"] == run["id"]


def test_a_full_database_refuses_writes_whole_and_can_still_be_read(sqlite_url, start_api):
    api = start_api(sqlite_url)
    experiment = api.create_fixed(500)
    runs = experiment.next(count=500)["runs"]
    batch = {"results": [{"run_id": run["id"], "outputs": {"y": 1 / 3}} for run in runs]}
    before = api.contents()

    # SQLite takes a limit below the file's size to mean that size.
    most_pages = 1

    @event.listens_for(api.database.engine, "checkout")
    def limit_size(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {most_pages}").fetchall()

    assert_unavailable(api.http.post(f"{experiment.path}/results", json=batch))
    assert api.contents() == before
    assert experiment.get()["progress"]["leased"] == 500
    assert_unavailable(api.http.get("/readyz"))

    most_pages = 10**6
    answer(api.http.get("/readyz"))
    assert api.contents() == before
    experiment.post("/results", batch)
    assert experiment.get()["status"] == "finished"


def test_a_request_that_a_shutdown_cuts_short_is_told_to_come_again(api, monkeypatch):
    async def outlast_the_grace(*_):
        asyncio.current_task().cancel()
        await asyncio.sleep(60)

    monkeypatch.setattr(Service, "create", outlast_the_grace)
    response = api.http.post("/v1/experiments", json={"factors": ONE_FACTOR})
    assert "stopped" in answer(response, 503)["detail"]
    assert int(response.headers["retry-after"]) > 0


def test_requests_do_not_pile_up_behind_a_database_that_hangs(sqlite_url, start_api, monkeypatch):
    api = start_api(sqlite_url, auth="off", database_connections=2)
    experiment = api.create_fixed(2)
    with ThreadPoolExecutor(2) as threads:
        with closing(sqlite3.connect(api.database.url.database)) as hog:
            hog.execute("BEGIN IMMEDIATE")
            stuck = [threads.submit(experiment.lease) for _ in range(2)]
            wait_for(lambda: api.http.app.state.service.dispatcher._open_transactions >= 2)
            monkeypatch.setattr(dispatcher, "STALL_SECONDS", -1)
            answer(api.http.get("/readyz"), 503)
        assert len({each.result()["id"] for each in stuck}) == 2
    answer(api.http.get("/readyz"))


def test_metrics_can_be_read_in_an_outage(proxy, start_api, monkeypatch):
    monkeypatch.setattr(auth, "_KEY_CHECK_SECONDS", 0)
    api = start_api(proxy.url)
    answer(api.http.get("/v1/experiments"))
    proxy.go_down()
    answer(api.http.get("/v1/experiments"), 503)
    assert 'status="503"' in api.http.get("/metrics").text


def test_a_read_only_database_is_not_ready_until_it_can_be_written(database_url, start_api):
    api = start_api(database_url)
    experiment = api.create_fixed(1)
    is_sqlite = api.database.is_sqlite
    protect = "PRAGMA query_only = ON" if is_sqlite else "SET default_transaction_read_only = on"

    def open_read_only(connection, _):
        connection.execute(protect)

    event.listen(api.database.engine, "connect", open_read_only)
    api.database.engine.dispose()
    assert_unavailable(api.http.get("/readyz"))
    assert_unavailable(api.http.post(f"{experiment.path}/next"))
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(api.database.read())
    assert experiment.get()["progress"]["leased"] == 0

    event.remove(api.database.engine, "connect", open_read_only)
    assert [api.http.get("/readyz").status_code for _ in range(3)][1:] == [200] * 2
    assert experiment.finish(lambda _: {"y": 1})["status"] == "finished"


def test_postgresql_is_not_ready_while_its_tables_cannot_grow(postgresql_url, start_api):
    api = start_api(postgresql_url)

    def run(statement):
        with api.database.write() as connection:
            connection.execute(text(statement))

    run(
        "CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql"
        " AS $$BEGIN RAISE disk_full; END$$"
    )
    for table in ("experiments", "answers"):
        run(f"CREATE TRIGGER no_space BEFORE INSERT ON {table} EXECUTE FUNCTION no_space()")
    assert_unavailable(api.http.post("/v1/experiments", json={"factors": ONE_FACTOR}))
    assert_unavailable(api.http.get("/readyz"))
    run("DROP FUNCTION no_space CASCADE")
    answer(api.http.get("/readyz"))


def test_a_full_disk_is_noticed_before_any_write_has_failed(tmp_path):
    with (
        mounted(tmp_path / "disk", "mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs") as disk,
        running_api(f"sqlite:///{disk}/doe.db") as api,
    ):
        answer(api.http.get("/readyz"))
        with suppress(OSError):
            (disk / "filler").write_bytes(bytes(2**23))
        assert_unavailable(api.http.get("/readyz"))
        (disk / "filler").unlink()
        answer(api.http.get("/readyz"))
