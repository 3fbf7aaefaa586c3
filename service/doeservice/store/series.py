"""The values of series, kept apart from the runs so that leasing and planning never read them.

A series is stored once in each experiment, under the digest of its bytes. A run and its history
hold only digests, which is enough to recognize a repeated result and to set one aside.
"""

from collections.abc import Iterable, Iterator
from hashlib import sha256
from typing import TypeAlias

from sqlalchemy import Connection, select

from doeservice.store.columns import insert_if_new
from doeservice.store.prepared import Prepared, parameters_for
from doeservice.store.tables import run_series

# By the name of the output.
Digests: TypeAlias = dict[str, str]

# A driver holds a whole answer in memory, and PostgreSQL's sends two characters for a byte.
_MAX_SERIES_PER_QUERY = 32

_ADD = Prepared(
    lambda dialect: insert_if_new(dialect, run_series).values(
        parameters_for(run_series, run_series.c.keys())
    )
)


def add(connection: Connection, experiment: int, body: bytes, gap_count: int) -> str:
    """Store a series unless it is there already, and return its digest."""
    digest = sha256(body).hexdigest()[:32]
    _ADD.execute(connection, experiment=experiment, digest=digest, gap_count=gap_count, body=body)
    return digest


def read(
    connection: Connection, experiment: int, digests: Iterable[str]
) -> Iterator[tuple[str, bytes]]:
    """Each of these digests once, with its series."""
    wanted = list(dict.fromkeys(digests))
    for start in range(0, len(wanted), _MAX_SERIES_PER_QUERY):
        query = select(run_series.c.digest, run_series.c.body).where(
            run_series.c.experiment == experiment,
            run_series.c.digest.in_(wanted[start : start + _MAX_SERIES_PER_QUERY]),
        )
        yield from connection.execute(query).all()


def gap_counts(connection: Connection, experiment: int) -> dict[str, int]:
    """By digest, the number of gaps in each series that has any."""
    query = select(run_series.c.digest, run_series.c.gap_count).where(
        run_series.c.experiment == experiment, run_series.c.gap_count > 0
    )
    return {row.digest: row.gap_count for row in connection.execute(query)}
