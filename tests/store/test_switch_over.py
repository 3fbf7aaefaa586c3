"""The service follows PostgreSQL's primary without a restart. `pytest -s` shows how soon."""

import time
from contextlib import ExitStack, closing

import pytest

from tests.support.api import answer, running_api
from tests.support.cluster import primary_and_standby
from tests.support.proxy import DatabaseProxy
from tests.support.server import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def nodes():
    with primary_and_standby() as nodes:
        yield nodes


def fill_pool(api):
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(api.database.read())


def report(experiment, run):
    path = f"{experiment.path}/runs/{run['id']}/result"
    return experiment.http.put(path, json={"outputs": {"y": 1}}).status_code


def assert_recovers(api, experiment, run):
    """With eight stale connections in the pool, only one request may fail."""
    start = time.monotonic()
    assert report(experiment, run) == 200 or report(experiment, run) == 200
    print(f"\nstored {time.monotonic() - start:.2f} s after the switch")
    answer(api.http.get("/readyz"))
    assert experiment.get()["progress"]["completed"] == 2


def begin_study(api):
    experiment = api.create_fixed(2)
    first, second = experiment.next(count=2)["runs"]
    assert report(experiment, first) == 200
    return experiment, second


def test_a_url_with_several_hosts_follows_the_primary(nodes):
    old, new = nodes
    with running_api(f"postgresql://postgres@{new.address},{old.address}/postgres") as api:
        experiment, run = begin_study(api)
        old.stop()
        old.follow(new)
        for _ in range(2):
            answer(api.http.get("/readyz"), 503)
        new.promote()
        assert_recovers(api, experiment, run)


def test_connections_to_what_is_now_a_standby_are_replaced(nodes):
    """The address moves to the new primary only after the pool has reconnected to the old one."""
    old, new = nodes
    with closing(DatabaseProxy(old.url)) as address, running_api(address.url) as api:
        experiment, run = begin_study(api)
        old.stop()
        new.promote()
        old.follow(new)
        wait_for(lambda: api.http.get(experiment.path).status_code == 200)
        answer(api.http.get("/readyz"), 503)
        assert report(experiment, run) == 503
        fill_pool(api)
        address._database = ("127.0.0.1", new.port)
        assert_recovers(api, experiment, run)


def test_a_primary_that_is_made_read_only_is_left_for_the_next_host(nodes):
    old, new = nodes
    with running_api(f"postgresql://postgres@{old.address},{new.address}/postgres") as api:
        old.configure("synchronous_standby_names", "'*'")
        experiment, run = begin_study(api)
        fill_pool(api)
        old.configure("default_transaction_read_only", "on")
        wait_for(lambda: api.http.get("/readyz").status_code == 503)
        new.promote()
        assert_recovers(api, experiment, run)
