"""The series of runs, between the engine's arrays, the store's bytes and the lists of an answer."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from sqlalchemy import Connection

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.core.schema import Floats
from doeservice.engine.study import Study
from doeservice.engine.study.series import passes_over_gaps
from doeservice.experiments.paging import capped_count
from doeservice.store import runs, series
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


def derive_anew(connection: Connection, row: ExperimentRow, study: Study) -> None:
    """Give the stored runs of a locked experiment the numbers of its derived responses."""
    position = 0
    while found := runs.after(connection, row.pk, position, capped_count(1_000, study.series_size)):
        all_series = load_series(connection, row, [run.series for run in found])
        changed = [
            run._replace(outputs=study.in_order((run.outputs or {}) | study.derive(arrays)))
            for run, arrays in zip(found, all_series, strict=True)
            if arrays
        ]
        if changed:
            runs.save_outcomes(connection, row.pk, changed)
        position = found[-1].position


def gap_warnings(
    connection: Connection, row: ExperimentRow, study: Study, outputs: Collection[str] | None = None
) -> list[str]:
    """Say where a derived number rests on a part of its series, as after a run that ended early.

    Only these `outputs` are looked at, by default all.
    """
    affected = defaultdict(list)
    for response in study.derived_responses:
        is_wanted = outputs is None or response.source in outputs
        if is_wanted and response.statistic and passes_over_gaps(response.statistic):
            affected[study.series_of(response)].append(response.name)
    if not affected or not (gap_counts := series.gap_counts(connection, row.pk)):
        return []
    completed = runs.series_digests(connection, row.pk, 1, row.scenario_count)
    warnings = []
    for name, derived in affected.items():
        gaps = {
            position: count
            for position, digests in completed.items()
            if (count := gap_counts.get(digests.get(name, "")))
        }
        if gaps:
            numbers = dict.fromkeys(runs.scenario_and_replication(each)[0] for each in gaps)
            warnings.append(
                f"The series {name!r} has gaps in {plural(len(gaps), 'run')} (scenarios: "
                f"{listing(numbers)}), at up to {max(gaps.values()):,} of its "
                f"{len(study.indexes[name]):,} entries. Only the other values count for "
                f"{listing(derived)}. If a run ended early, redo or exclude it."
            )
    return warnings
