"""The statements of every lease and result, compiled once and run on the driver's own cursor.

SQLAlchemy still writes the SQL and converts the values. What is skipped is its work around each
execution, which takes several times as long as these statements do.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from sqlalchemy import (
    BindParameter,
    ClauseElement,
    ColumnClause,
    Connection,
    Dialect,
    Insert,
    Select,
    Table,
    TableValuedAlias,
    Update,
    bindparam,
)
from sqlalchemy.engine.interfaces import DBAPICursor
from sqlalchemy.sql import visitors
from sqlalchemy.types import NullType

Statement = Select[*tuple[Any, ...]] | Insert | Update


class Prepared:
    """Give a function of the dialect's name for a statement that differs between databases.

    Every parameter needs a type: its own, or that of a column with which it is compared.
    """

    def __init__(self, statement: Statement | Callable[[str], Statement]) -> None:
        self._statement = statement
        self._by_dialect: dict[str, _Compiled] = {}

    def fetch(self, connection: Connection, **values: Any) -> list[list[Any]]:
        compiled = self._compile(connection.dialect)
        cursor = self._cursor(connection)
        cursor.execute(compiled.sql, compiled.parameters(values))
        return [compiled.row(row) for row in cursor.fetchall()]

    def execute(self, connection: Connection, **values: Any) -> int:
        """The number of rows that the statement changed."""
        compiled = self._compile(connection.dialect)
        cursor = self._cursor(connection)
        cursor.execute(compiled.sql, compiled.parameters(values))
        return cursor.rowcount

    def execute_many(self, connection: Connection, rows: Iterable[Mapping[str, Any]]) -> None:
        compiled = self._compile(connection.dialect)
        parameters = [compiled.parameters(values) for values in rows]
        # For one row, psycopg's pipeline costs more than it saves.
        if len(parameters) == 1:
            self._cursor(connection).execute(compiled.sql, parameters[0])
        elif parameters:
            self._cursor(connection).executemany(compiled.sql, parameters)

    def _cursor(self, connection: Connection) -> DBAPICursor:
        # A cursor that repeats its statement keeps its adapters. `info` ends with the connection.
        pooled = connection.connection
        if self not in pooled.info:
            pooled.info[self] = pooled.cursor()
        cursor: DBAPICursor = pooled.info[self]
        return cursor

    def _compile(self, dialect: Dialect) -> "_Compiled":
        if dialect.name not in self._by_dialect:
            statement = self._statement
            if callable(statement):
                statement = statement(dialect.name)
            self._by_dialect[dialect.name] = _Compiled(statement, dialect)
        return self._by_dialect[dialect.name]


def parameters_for(table: Table, columns: Iterable[str]) -> dict[str, BindParameter[Any]]:
    """The `values` of an INSERT or UPDATE that takes each column from a parameter of its name."""
    return {name: bindparam(name, type_=table.c[name].type) for name in columns}


def _required_parameters(clause: ClauseElement) -> Iterator[BindParameter[Any]]:
    for element in visitors.iterate(clause):
        if isinstance(element, BindParameter) and element.required:
            yield element
        # The traversal does not go from a column to the function that it comes from.
        elif isinstance(element, ColumnClause) and isinstance(element.table, TableValuedAlias):
            yield from _required_parameters(element.table)


class _Compiled:
    def __init__(self, statement: Statement, dialect: Dialect) -> None:
        types = {each.key: each.type for each in _required_parameters(statement)}
        if untyped := [name for name, kind in types.items() if isinstance(kind, NullType)]:
            raise TypeError(f"The parameters {untyped} have no type.")
        expanded = statement.compile(dialect=dialect).construct_expanded_state(dict.fromkeys(types))
        self.sql = expanded.statement
        self._order = expanded.positiontup
        self._constants = {
            name: value for name, value in expanded.parameters.items() if name not in types
        }
        self._encoders = [
            (name, encode)
            for name, kind in types.items()
            if (encode := kind.dialect_impl(dialect).bind_processor(dialect))
        ]
        self._decoders = [
            (index, decode)
            for index, column in enumerate(statement.exported_columns)
            if (decode := column.type.dialect_impl(dialect).result_processor(dialect, None))
        ]

    def parameters(self, values: Mapping[str, Any]) -> Any:
        encoded = {**self._constants, **values}
        for name, encode in self._encoders:
            encoded[name] = encode(encoded[name])
        return encoded if self._order is None else [encoded[name] for name in self._order]

    def row(self, stored: Iterable[Any]) -> list[Any]:
        row = list(stored)
        for index, decode in self._decoders:
            if row[index] is not None:
                row[index] = decode(row[index])
        return row
