"""The series of runs, between the engine's arrays, the store's bytes and the lists of an answer."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from sqlalchemy import Connection

from doeservice.engine.core.schema import Floats
from doeservice.store import series
from doeservice.store.experiments import ExperimentRow
from doeservice.store.series import Digests

SeriesLists: TypeAlias = dict[str, list[float | None]]

# Little-endian IEEE 754 doubles on every machine, in the database and in an archive.
_STORED_TYPE = np.dtype("<f8")


def as_bytes(values: Floats) -> bytes:
    # NaN has many bit patterns, and equal series must have equal digests.
    return np.where(np.isnan(values), np.nan, values).astype(_STORED_TYPE).tobytes()


def from_bytes(body: bytes) -> Floats:
    """The values, as a read-only view of the bytes."""
    return np.frombuffer(body, dtype=_STORED_TYPE)


def as_list(values: Floats) -> list[float | None]:
    """The values with None for a gap."""
    listed: list[float | None] = values.tolist()
    for position in np.flatnonzero(np.isnan(values)).tolist():
        listed[position] = None
    return listed


def as_lists(arrays: Mapping[str, Floats] | None) -> SeriesLists | None:
    return {name: as_list(values) for name, values in arrays.items()} if arrays else None


def store_series(
    connection: Connection, row: ExperimentRow, arrays: Mapping[str, Floats] | None
) -> Digests | None:
    """Store a run's series, and return what its row is to hold in their place."""
    if not arrays:
        return None
    return {
        name: series.add(connection, row.pk, as_bytes(values), int(np.isnan(values).sum()))
        for name, values in arrays.items()
    }


def load_series(
    connection: Connection,
    row: ExperimentRow,
    digests: Sequence[Digests | None],
    names: Collection[str] | None = None,
) -> list[dict[str, Floats] | None]:
    """The series of each of some runs or events: those with these names, by default all."""
    wanted = [
        {name: digest for name, digest in (each or {}).items() if names is None or name in names}
        for each in digests
    ]
    found = series.read(connection, row.pk, (digest for each in wanted for digest in each.values()))
    arrays = {digest: from_bytes(body) for digest, body in found}
    return [{name: arrays[digest] for name, digest in each.items()} or None for each in wanted]
