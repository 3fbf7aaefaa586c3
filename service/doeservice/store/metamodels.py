"""Queries on metamodels."""

from typing import Any, Literal, NamedTuple, get_args

from sqlalchemy import Connection, delete, func, select, update

from doeservice.store.columns import Now, insert_if_new
from doeservice.store.tables import metamodels

Part = Literal["report", "parameters", "diagnostics", "data"]
PARTS: tuple[Part, ...] = get_args(Part)


class MetamodelRow(NamedTuple):
    """A row of `metamodels` without its large parts."""

    pk: int
    id: str
    workspace: str
    experiment: int
    created_at: int
    status: Literal["fitting", "ready", "failed"]
    scenario_count: int
    run_count: int
    options: dict[str, Any]
    error: str | None


_COLUMNS = [metamodels.c[name] for name in MetamodelRow._fields]
_IS_FITTING = metamodels.c.status == "fitting"


def add(connection: Connection, **columns: Any) -> MetamodelRow | None:
    """A new metamodel that nobody is fitting yet, or None if its id is taken."""
    values = {"created_at": Now(), "status": "fitting", "fitting_until": 0} | columns
    statement = insert_if_new(connection.dialect.name, metamodels).values(values)
    if not connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount:
        return None
    return find(connection, columns["workspace"], columns["id"])


def find(connection: Connection, workspace: str, id: str) -> MetamodelRow | None:
    query = select(*_COLUMNS).where(metamodels.c.id == id, metamodels.c.workspace == workspace)
    row = connection.execute(query).first()
    return MetamodelRow(*row) if row else None


def read_part(connection: Connection, pk: int, part: Part) -> Any:
    return connection.scalar(select(metamodels.c[part]).where(metamodels.c.pk == pk))


def newest_first(
    connection: Connection, experiment: int, before: int | None = None, limit: int | None = None
) -> list[MetamodelRow]:
    query = select(*_COLUMNS).where(metamodels.c.experiment == experiment)
    if before is not None:
        query = query.where(metamodels.c.pk < before)
    rows = connection.execute(query.order_by(metamodels.c.pk.desc()).limit(limit))
    return [MetamodelRow(*row) for row in rows]


def count_fitting(connection: Connection, workspace: str) -> int:
    query = select(func.count()).where(_IS_FITTING, metamodels.c.workspace == workspace)
    return connection.scalar(query) or 0


def abandoned(connection: Connection) -> list[MetamodelRow]:
    """Unfinished fits that no process is working on."""
    query = select(*_COLUMNS).where(_IS_FITTING, metamodels.c.fitting_until <= Now())
    return [MetamodelRow(*row) for row in connection.execute(query)]


def hold(connection: Connection, pk: int, milliseconds: int, *, if_free: bool) -> bool:
    """Tell other processes that the fit is under way for this long."""
    statement = update(metamodels).where(metamodels.c.pk == pk, _IS_FITTING)
    if if_free:
        statement = statement.where(metamodels.c.fitting_until <= Now())
    return connection.execute(statement.values(fitting_until=Now() + milliseconds)).rowcount > 0


def finish(connection: Connection, pk: int, **columns: Any) -> None:
    """Store the outcome of a fit. The first one stands."""
    connection.execute(update(metamodels).where(metamodels.c.pk == pk, _IS_FITTING).values(columns))


def remove(connection: Connection, pk: int) -> None:
    connection.execute(delete(metamodels).where(metamodels.c.pk == pk))
