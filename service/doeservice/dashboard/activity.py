"""How the work goes: the runs, the workers and the failures."""

from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table, View, numeric
from doeservice.engine.history import RunStatus
from doeservice.engine.schema import Report
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import as_time
from doeservice.experiments.paging import Paging, cut
from doeservice.experiments.runs import run_id
from doeservice.store import activity, runs, scenarios
from doeservice.store.experiments import ExperimentRow

RUNS_AT_ONCE = 15

_MOST_ROWS = 20
_MOST_COLUMNS = 12
_LONGEST_MESSAGE = 1_500


class RunsPage(Report):
    table: Table
    next_cursor: str | None


def read(context: Context, caller: Caller, id: str) -> View:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        return View(blocks=[_workers(connection, row), _failures(connection, row)])


def _workers(connection: Connection, row: ExperimentRow) -> Table:
    found = activity.workers(connection, row.pk, _MOST_ROWS)
    return Table(
        title="Workers",
        caption=text.cut_short(len(found), found[0].total, "workers, the latest") if found else "",
        columns=[
            Column(name="Worker"),
            *numeric("Running", "Completed", "Mean time"),
            Column(name="Last lease", kind="time"),
        ],
        rows=[
            [
                text.shorten(each.name or "(no name)", 60),
                f"{each.leased:,}",
                f"{each.completed:,}",
                text.duration(each.mean_milliseconds and max(each.mean_milliseconds, 0) / 1000),
                as_time(each.last_leased_at).isoformat(),
            ]
            for each in found
        ],
        empty="No worker has leased a run.",
    )


def _failures(connection: Connection, row: ExperimentRow) -> Table:
    found = activity.failures(connection, row.pk, _MOST_ROWS)
    caption = ""
    if found:
        caption = "Every error that was reported, even if a retry then went well."
        caption += text.cut_short(len(found), found[0].total, "messages, the most frequent")
    return Table(
        title="Failures",
        caption=caption,
        columns=[
            Column(name="Message", kind="message"),
            *numeric("Times", "First scenario"),
            Column(name="Last", kind="time"),
        ],
        rows=[
            [
                text.shorten(each.message or "", _LONGEST_MESSAGE),
                f"{each.times:,}",
                f"{runs.scenario_and_replication(each.first_position)[0]:,}",
                as_time(each.last_at).isoformat(),
            ]
            for each in found
        ],
        empty="No run has reported an error.",
    )


def read_runs(
    context: Context, caller: Caller, id: str, cursor: str | None, status: RunStatus | None
) -> RunsPage:
    paging = Paging(RUNS_AT_ONCE, cursor or None)
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        study = context.specification(connection, row)
        found = runs.after(connection, row.pk, paging.key or 0, paging.limit + 1, status)
        shown, following = cut(found, paging.limit, lambda run: run.position)
        places = [runs.scenario_and_replication(run.position) for run in shown]
        # A dozen of very many factors would tell nothing, and reading their points takes long.
        factors = study.factors if len(study.factors) <= _MOST_COLUMNS else []
        points = scenarios.points(connection, row.pk, {at for at, _ in places if factors})

    outputs = list(study.output_names)[:_MOST_COLUMNS]
    has_errors = any(run.error for run in shown)
    rows = [
        [f"{scenario:,}", f"{replication:,}", run.status_at(row.now)]
        + [text.number((run.outputs or {}).get(name), 6) for name in outputs]
        + list(map(text.setting, factors, points.get(scenario, ())))
        + [text.shorten(run.error or "", 300)] * has_errors
        for run, (scenario, replication) in zip(shown, places, strict=True)
    ]
    columns = [
        *numeric("Scenario", "Replication"),
        Column(name="Status", kind="status"),
        *numeric(*(text.shorten(name, 30) for name in outputs)),
        *(
            Column(name=text.shorten(factor.name, 30), kind="text" if factor.levels else "number")
            for factor in factors
        ),
        *[Column(name="Error", kind="message")] * has_errors,
    ]
    caption = "" if factors else f"The values of the {len(study.factors):,} factors are left out."
    caption += text.cut_short(len(outputs), len(study.output_names), "outputs")
    table = Table(
        title="Runs",
        caption=caption.strip(),
        wide=True,
        columns=columns,
        rows=rows,
        empty=f"No run is {status}." if status else "There are no runs yet.",
        ids=[run_id(row, run.position) for run in shown],
    )
    return RunsPage(table=table, next_cursor=following)
