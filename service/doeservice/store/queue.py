"""The queue of open runs. Taking from it costs the same however large the experiment is."""

from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Connection,
    Integer,
    Update,
    any_,
    bindparam,
    func,
    literal_column,
    or_,
    select,
    update,
)

from doeservice.store.columns import JsonText, Now
from doeservice.store.prepared import Prepared
from doeservice.store.runs import PER_SCENARIO
from doeservice.store.tables import runs


class LeaseRow(NamedTuple):
    position: int
    seed: int
    antithetic: bool
    lease: int
    lease_expires_at: int
    point: list[float]


_free = runs.alias("free")
_FREE = (
    select(_free.c.position)
    .where(
        _free.c.queued_in == bindparam("owner"),
        or_(_free.c.lease_expires_at.is_(None), _free.c.lease_expires_at <= Now()),
    )
    .order_by(_free.c.position)
    .limit(bindparam("count", type_=Integer))
)
# Written out, because SQLAlchemy drops the tables' names from a RETURNING clause on SQLite.
_POINT = literal_column(
    "(SELECT point FROM scenarios WHERE scenarios.experiment = runs.experiment"
    f" AND scenarios.number = runs.position / {PER_SCENARIO})",
    JsonText,
)
_LEASE = (
    update(runs)
    .where(runs.c.experiment == bindparam("owner"))
    .values(
        status="leased",
        lease=runs.c.lease + 1,
        leased_at=Now(),
        lease_expires_at=Now() + bindparam("milliseconds", type_=BigInteger),
        worker=bindparam("holder"),
    )
    .returning(*(runs.c[name] for name in LeaseRow._fields[:-1]), _POINT)
)


def _claiming(dialect: str) -> Update:
    if dialect == "sqlite":
        return _LEASE.where(runs.c.position.in_(_FREE))
    # With IN, PostgreSQL may run the subquery more than once and lease more than `count`.
    unlocked = _FREE.with_for_update(skip_locked=True).scalar_subquery()
    return _LEASE.where(runs.c.position == any_(func.array(unlocked)))


_CLAIM = Prepared(_claiming)
_COUNT_FREE = Prepared(select(func.count()).select_from(_FREE.subquery()))


def claim(
    connection: Connection, experiment: int, count: int, milliseconds: int, worker: str | None
) -> list[LeaseRow]:
    """Lease up to `count` runs that are pending or whose lease has expired, in one statement."""
    rows = _CLAIM.fetch(
        connection, owner=experiment, count=count, milliseconds=milliseconds, holder=worker
    )
    return sorted(map(LeaseRow._make, rows))


def count_free(connection: Connection, experiment: int, at_most: int) -> int:
    [[count]] = _COUNT_FREE.fetch(connection, owner=experiment, count=at_most)
    return int(count)


def count_leased(connection: Connection, experiment: int) -> int:
    query = select(func.count()).where(
        runs.c.queued_in == experiment, runs.c.lease_expires_at > Now()
    )
    return connection.scalar(query) or 0
