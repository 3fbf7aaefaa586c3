"""The list of an experiment's metamodels."""

from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table, View, numeric
from doeservice.dashboard.fits.page import kind_of
from doeservice.dashboard.overview import MAX_METAMODELS
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.identity import as_time
from doeservice.store import metamodels
from doeservice.store.metamodels import MetamodelRow


def newest(context: Context, caller: Caller, experiment_id: str) -> list[MetamodelRow]:
    """One more than are shown, if there are more."""
    with context.database.read() as connection:
        experiment = find_experiment(connection, caller, experiment_id)
        return metamodels.newest_first(connection, experiment.pk, limit=MAX_METAMODELS + 1)


def read(context: Context, caller: Caller, experiment_id: str) -> View:
    rows = newest(context, caller, experiment_id)
    shown = rows[:MAX_METAMODELS]
    with context.database.read() as connection:
        lines = [_line(connection, row) for row in shown]
    table = Table(
        title="Metamodels",
        caption=f"Showing the newest {len(shown)}." * (len(rows) > len(shown)),
        wide=True,
        columns=[
            Column(name="Model"),
            Column(name="Verdict", kind="status"),
            *numeric("Q²", "Scenarios"),
            Column(name="Fitted", kind="time"),
        ],
        rows=lines,
        empty="None has been fitted yet. A metamodel predicts the response between the scenarios.",
        ids=[row.id for row in shown],
    )
    return View(blocks=[table])


def _line(connection: Connection, row: MetamodelRow) -> list[str]:
    diagnostics = metamodels.read_part(connection, row.pk, "diagnostics") or {}
    is_chosen = row.options["kind"] == "auto"
    report = metamodels.read_part(connection, row.pk, "report") if is_chosen else None
    return [
        f"{kind_of(row, report)} of {text.shorten(row.options['response'], 60)}",
        diagnostics.get("verdict", row.status),
        text.share(diagnostics.get("cross_validation", {}).get("q_squared")),
        f"{row.scenario_count:,}",
        as_time(row.created_at).isoformat(),
    ]
