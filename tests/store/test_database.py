import sqlite3
import time
from contextlib import closing

import pytest
from sqlalchemy import bindparam, event, exc, make_url, select, text

from doeservice.store import errors
from doeservice.store.columns import Now
from doeservice.store.database import Database, DatabaseSetupError
from doeservice.store.prepared import Prepared
from tests.support.api import answer, running_api
from tests.support.databases import scratch_database
from tests.support.server import free_port


def test_sqlite_is_set_up_to_survive_a_power_cut(sqlite_url):
    with Database(sqlite_url).write() as connection:
        names = ("journal_mode", "synchronous", "foreign_keys")
        assert [connection.scalar(text(f"PRAGMA {name}")) for name in names] == ["wal", 2, 1]


def test_postgresql_commits_durably_even_if_the_database_is_set_not_to(postgresql_url):
    database = Database(postgresql_url)
    with database.write() as connection:
        connection.execute(
            text(f"ALTER DATABASE {database.url.database} SET synchronous_commit=off")
        )
    database.close()
    with database.write() as connection:
        assert connection.scalar(text("SHOW synchronous_commit")) == "on"


def test_a_read_sees_one_moment_and_a_failed_write_leaves_nothing(database_url):
    database, count = Database(database_url), text("SELECT count(*) FROM notes")

    def add_note(then=lambda: None):
        with database.write() as connection:
            connection.execute(text("INSERT INTO notes VALUES (1)"))
            then()

    with database.write() as connection:
        connection.execute(text("CREATE TABLE notes (number INTEGER)"))
    with database.read() as reader:
        assert reader.scalar(count) == 0
        add_note()
        assert reader.scalar(count) == 0
    with pytest.raises(ZeroDivisionError):
        add_note(then=lambda: 1 / 0)
    with database.read() as reader:
        assert reader.scalar(count) == 1
        assert reader.scalar(select(Now())) == pytest.approx(time.time() * 1000, abs=60_000)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("doe.db", "cannot be read"),
        ("mysql://host/db", "not supported"),
        ("sqlite://", "memory"),
        ("postgresql://one:5432,two:port/db", "cannot be read"),
    ],
)
def test_an_unusable_url_is_explained(url, cause):
    with pytest.raises(DatabaseSetupError, match=cause):
        Database(url)


def test_a_password_is_never_shown():
    assert "secret" not in str(Database("postgres://doe:secret@localhost/doe?password=secret"))
    assert "secret" not in str(Database("postgres://doe:secret@one,two/doe?password=secret"))


def test_a_url_may_list_several_hosts(monkeypatch):
    monkeypatch.delenv("PGPORT", raising=False)
    database = Database("postgresql://doe:a,b%40@one:5433,[::1]:5434,three/lab?sslmode=require")
    _, options = database.engine.dialect.create_connect_args(database.url)
    assert (
        options.items()
        >= {
            "host": "one,::1,three",
            "port": "5433,5434,5432",
            "password": "a,b@",
            "dbname": "lab",
            "sslmode": "require",
        }.items()
    )
    assert "one,::1,three" in str(database)


def test_a_host_that_is_down_is_passed_over(postgresql_url):
    url = postgresql_url.replace("@", f"@127.0.0.1:{free_port()},")
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.scalar(text("SELECT current_database()")) == database.url.database


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_any_text_survives_a_database_of_another_encoding(encoding, tmp_path):
    words, options = "é λ 𝜎 \\u03bb", f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0"
    with scratch_database("postgresql", tmp_path, options) as url, running_api(url) as api:
        experiment = api.create_fixed(3, name=words, responses=[{"name": "λ"}])
        first, *batch = experiment.next(count=3, worker=words)["runs"]
        experiment.report(first, outputs={"λ": 1})
        outcomes = [{"outputs": {"λ": 2}}, {"error": words}]
        results = [{"run_id": run["id"]} | each for run, each in zip(batch, outcomes, strict=True)]
        experiment.post("/results", {"results": results})
        runs = experiment.runs()
        assert experiment.get()["name"] == words
        assert [run["outputs"] for run in runs[:2]] == [{"λ": 1}, {"λ": 2}]
        assert (runs[0]["worker"], runs[2]["error"]) == (words, words)


@pytest.mark.parametrize("statement", ["SELEKT 1", "SELECT * FROM missing"])
def test_a_faulty_statement_is_no_outage(database_url, statement):
    with closing(Database(database_url)) as database:
        with pytest.raises(exc.DBAPIError), database.write() as connection:
            connection.execute(text(statement))
        driver_error = database.engine.dialect.loaded_dbapi.Error
        with pytest.raises(driver_error), database.write() as connection:
            connection.connection.cursor().execute(statement)


@pytest.mark.parametrize(
    ("sqlstate", "kind"),
    [
        ("53100", errors.DatabaseFullError),
        ("53300", errors.DatabaseUnavailableError),
        ("40P01", errors.DatabaseUnavailableError),
        ("25006", errors.DatabaseReadOnlyError),
        ("42501", errors.DatabaseAccessError),
        ("XX001", errors.DatabaseCorruptError),
        ("54000", exc.OperationalError),
        ("25P02", exc.InternalError),
    ],
)
def test_postgresql_errors_are_told_apart(postgresql_url, sqlstate, kind):
    with closing(Database(postgresql_url)) as database:
        with pytest.raises(kind) as raised, database.write() as connection:
            connection.execute(text(f"DO $$BEGIN RAISE SQLSTATE '{sqlstate}'; END$$"))
        assert raised.type is kind


def test_a_refused_login_is_no_outage(postgresql_url):
    url = make_url(postgresql_url).set(database="doe_test_missing").render_as_string(False)
    with pytest.raises(errors.DatabaseAccessError, match="does not exist"), Database(url).read():
        pass


def test_a_damaged_file_is_called_damaged(sqlite_url, tmp_path):
    with closing(Database(sqlite_url)) as database:
        with database.write() as connection:
            connection.execute(text("CREATE TABLE notes AS SELECT 1"))
        database.close()
        with (tmp_path / "doe.db").open("r+b") as file:
            file.seek(4096)
            file.write(b"\xff" * 4096)
        with pytest.raises(errors.DatabaseCorruptError, match="backup"), database.read() as reader:
            reader.execute(text("SELECT * FROM notes"))


def test_a_sqlite_that_is_too_old_is_named(sqlite_url, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.7.17")
    with pytest.raises(DatabaseSetupError, match=r"3\.7\.17.*3\.26.*PostgreSQL"):
        Database(sqlite_url)


def test_statements_avoid_what_sqlite_has_gained_since_3_26(sqlite_url, start_api):
    api, statements = start_api(sqlite_url), []

    @event.listens_for(api.database.engine, "checkout")
    def trace(connection, *_):
        connection.set_trace_callback(statements.append)

    experiment = api.create_fixed(4)
    experiment.next(worker="one")
    api.expire_leases()
    experiment.finish(lambda run: {"y": run["inputs"]["x"]}, count=2)
    experiment.post("/metamodels", {"kind": "polynomial"}, 201, headers={"Idempotency-Key": "once"})
    answer(api.http.get(f"/dashboard/experiments/{experiment.created['id']}/activity"))
    sql = " ".join(statements)
    assert all(words in sql for words in ("INTO answers", "INTO metamodels", "OVER ("))
    assert [words for words in ("RETURNING", "FILTER (", "NULLS ", "->>") if words in sql] == []


def test_a_prepared_parameter_without_a_type_is_refused(sqlite_url):
    with closing(Database(sqlite_url)) as database, database.read() as connection:
        with pytest.raises(TypeError, match="untyped"):
            Prepared(select(bindparam("untyped"))).fetch(connection, untyped=1)
        assert Prepared(select(bindparam("at", type_=Now.type))).fetch(connection, at=1) == [[1]]
