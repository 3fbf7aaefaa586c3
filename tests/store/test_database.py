import time

import pytest
from sqlalchemy import select, text

from doeservice.store.columns import Now
from doeservice.store.database import Database, DatabaseSetupError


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
    [("doe.db", "cannot be read"), ("mysql://host/db", "not supported"), ("sqlite://", "memory")],
)
def test_an_unusable_url_is_explained(url, cause):
    with pytest.raises(DatabaseSetupError, match=cause):
        Database(url)


def test_a_password_is_never_shown():
    assert "secret" not in str(Database("postgres://doe:secret@localhost/doe?password=secret"))
