"""The numbers that are derived from the series of stored runs."""

from collections import defaultdict
from collections.abc import Collection

from sqlalchemy import Connection

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.study import Study
from doeservice.engine.study.series import passes_over_gaps
from doeservice.experiments.paging import capped_count
from doeservice.experiments.stored_series import load_series
from doeservice.store import runs, series
from doeservice.store.experiments import ExperimentRow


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
