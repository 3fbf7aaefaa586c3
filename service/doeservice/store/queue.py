"""The queue of open runs. Taking from it costs the same however large the experiment is."""

from typing import NamedTuple

from sqlalchemy import BigInteger, Connection, Integer, any_, bindparam, func, or_, select, update

from doeservice.store.columns import Now
from doeservice.store.tables import runs


class LeaseRow(NamedTuple):
    position: int
    seed: int
    antithetic: bool
    lease: int
    lease_expires_at: int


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
_COUNT_FREE = select(func.count()).select_from(_FREE.subquery())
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
    .returning(*(runs.c[name] for name in LeaseRow._fields))
)
_CLAIM = {
    "sqlite": _LEASE.where(runs.c.position.in_(_FREE)),
    # With IN, PostgreSQL may run the subquery more than once and lease more than `count`.
    "postgresql": _LEASE.where(
        runs.c.position
        == any_(func.array(_FREE.with_for_update(skip_locked=True).scalar_subquery()))
    ),
}


def claim(
    connection: Connection, experiment: int, count: int, milliseconds: int, worker: str | None
) -> list[LeaseRow]:
    """Lease up to `count` runs that are pending or whose lease has expired, in one statement."""
    parameters = {
        "owner": experiment,
        "count": count,
        "milliseconds": milliseconds,
        "holder": worker,
    }
    rows = connection.execute(_CLAIM[connection.dialect.name], parameters).all()
    return sorted(LeaseRow(*row) for row in rows)


def count_free(connection: Connection, experiment: int, at_most: int) -> int:
    return connection.scalar(_COUNT_FREE, {"owner": experiment, "count": at_most}) or 0


def count_leased(connection: Connection, experiment: int) -> int:
    query = select(func.count()).where(
        runs.c.queued_in == experiment, runs.c.lease_expires_at > Now()
    )
    return connection.scalar(query) or 0
