"""How the work goes: the workers and the failures."""

from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table, View, numeric
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import as_time
from doeservice.store import activity, runs
from doeservice.store.experiments import ExperimentRow

_MAX_ROWS = 20
_MAX_MESSAGE_LENGTH = 1_500


def read(context: Context, caller: Caller, id: str) -> View:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        return View(blocks=[_workers(connection, row), _failures(connection, row)])


def _workers(connection: Connection, row: ExperimentRow) -> Table:
    found = activity.workers(connection, row.pk, _MAX_ROWS)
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
    found = activity.failures(connection, row.pk, _MAX_ROWS)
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
                text.shorten(each.message or "", _MAX_MESSAGE_LENGTH),
                f"{each.times:,}",
                f"{runs.scenario_and_replication(each.first_position)[0]:,}",
                as_time(each.last_at).isoformat(),
            ]
            for each in found
        ],
        empty="No run has reported an error.",
    )
