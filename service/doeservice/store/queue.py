"""The queue of open runs. Taking from it costs the same however large the experiment is."""

from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Connection,
    Integer,
    bindparam,
    func,
    literal_column,
    or_,
    select,
    update,
)

from doeservice.store.columns import JsonText, Now, in_array, in_list
from doeservice.store.prepared import Prepared, parameters_for
from doeservice.store.runs import POSITIONS_PER_SCENARIO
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
        _free.c.queued_in == bindparam("experiment_pk"),
        or_(_free.c.lease_expires_at.is_(None), _free.c.lease_expires_at <= Now()),
    )
    .order_by(_free.c.position)
    .limit(bindparam("count", type_=Integer))
)
_POINT = literal_column(
    "(SELECT point FROM scenarios WHERE scenarios.experiment = runs.experiment"
    f" AND scenarios.number = runs.position / {POSITIONS_PER_SCENARIO})",
    JsonText,
)
_OF_EXPERIMENT = runs.c.experiment == bindparam("experiment_pk")
_EXPIRY = Now() + bindparam("milliseconds", type_=BigInteger)
_LEASE = (
    update(runs)
    .where(_OF_EXPERIMENT)
    .values(status="leased", lease=runs.c.lease + 1, **parameters_for(runs, ["worker"]))
)

# With IN and a plain subquery, PostgreSQL may run it more than once and lease more than `count`.
_UNLOCKED = _FREE.with_for_update(skip_locked=True).cte("unlocked").c.position
_IS_UNLOCKED = in_array(
    runs.c.position,
    func.array(select(_UNLOCKED).scalar_subquery()),
    select(func.min(_UNLOCKED)).scalar_subquery(),
    select(func.max(_UNLOCKED)).scalar_subquery(),
)
_CLAIM_ON_POSTGRESQL = Prepared(
    _LEASE.where(_IS_UNLOCKED)
    .values(leased_at=Now(), lease_expires_at=_EXPIRY)
    .returning(*(runs.c[name] for name in LeaseRow._fields[:-1]), _POINT)
)

# SQLite has RETURNING only from 3.35. It has one writer at a time, so two statements are safe.
_NEXT_ON_SQLITE = Prepared(
    select(
        runs.c.position, runs.c.seed, runs.c.antithetic, runs.c.lease + 1, _EXPIRY, _POINT
    ).where(_OF_EXPERIMENT, runs.c.position.in_(_FREE))
)
_CLAIM_ON_SQLITE = Prepared(
    _LEASE.where(in_list("sqlite", runs.c.position, "positions")).values(
        parameters_for(runs, ["leased_at", "lease_expires_at"])
    )
)
_COUNT_FREE = Prepared(select(func.count()).select_from(_FREE.subquery()))


def claim(
    connection: Connection, experiment: int, count: int, milliseconds: int, worker: str | None
) -> list[LeaseRow]:
    """Lease up to `count` runs that are pending or whose lease has expired."""
    request = {"experiment_pk": experiment, "count": count, "milliseconds": milliseconds}
    if connection.dialect.name == "postgresql":
        rows = _CLAIM_ON_POSTGRESQL.fetch(connection, worker=worker, **request)
        return sorted(map(LeaseRow._make, rows))
    leases = sorted(map(LeaseRow._make, _NEXT_ON_SQLITE.fetch(connection, **request)))
    if leases:
        expires_at = leases[0].lease_expires_at
        _CLAIM_ON_SQLITE.execute(
            connection,
            experiment_pk=experiment,
            positions=[lease.position for lease in leases],
            worker=worker,
            leased_at=expires_at - milliseconds,
            lease_expires_at=expires_at,
        )
    return leases


def count_free(connection: Connection, experiment: int, at_most: int) -> int:
    [[count]] = _COUNT_FREE.fetch(connection, experiment_pk=experiment, count=at_most)
    return int(count)


def count_leased(connection: Connection, experiment: int) -> int:
    query = select(func.count()).where(
        runs.c.queued_in == experiment, runs.c.lease_expires_at > Now()
    )
    return connection.scalar(query) or 0
