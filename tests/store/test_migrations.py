import ast
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from doeservice.store.database import Database, DatabaseSetupError
from doeservice.store.migrate import VERSION_TABLE, is_current, migrate
from doeservice.store.tables import metadata

REVISIONS = Path(__file__).parents[2] / "migrations" / "versions"


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    migrate(database)
    yield database
    database.close()


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    migrate(database)
    with database.read() as connection:
        options = {"version_table": VERSION_TABLE, "compare_type": True}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, metadata) == []
        assert is_current(connection)


def test_a_database_from_a_newer_release_is_refused(database):
    with database.write() as connection:
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(DatabaseSetupError, match=r"newer release.*9999"):
        migrate(database)


def test_a_revision_imports_nothing_from_the_package():
    nodes = [
        node for path in REVISIONS.glob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert imports
    assert [line for line in imports if "doeservice" in line] == []


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database, but a page of notes\n" * 100)
    with pytest.raises(DatabaseSetupError, match="not a database"):
        migrate(Database(f"sqlite:///{tmp_path / 'notes.txt'}"))
