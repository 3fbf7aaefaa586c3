"""Scratch databases. A test that takes `database_url` runs on SQLite and on PostgreSQL."""

import os
import secrets
from contextlib import contextmanager

import psycopg
import pytest
from sqlalchemy import make_url

BACKENDS = ("sqlite", "postgresql")


@contextmanager
def scratch_database(backend, folder, options=""):
    """The URL of a new and empty database, which is dropped afterwards."""
    if backend == "sqlite":
        yield f"sqlite:///{folder / 'doe.db'}"
        return
    server = os.environ.get("DOE_TEST_POSTGRESQL")
    if not server:
        pytest.skip(NO_POSTGRESQL)
    name = f"doe_test_{secrets.token_hex(6)}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield make_url(server).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


NO_POSTGRESQL = "no PostgreSQL: set DOE_TEST_POSTGRESQL to a server where tests may make databases"


@pytest.fixture(scope="session", params=BACKENDS)
def backend(request):
    return request.param


@pytest.fixture
def database_url(backend, tmp_path):
    with scratch_database(backend, tmp_path) as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    with scratch_database("sqlite", tmp_path) as url:
        yield url


@pytest.fixture
def postgresql_url(tmp_path):
    with scratch_database("postgresql", tmp_path) as url:
        yield url


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if count := sum(NO_POSTGRESQL in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(f"Skipped {count} tests with {NO_POSTGRESQL}.")
