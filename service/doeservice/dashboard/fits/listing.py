"""The list of an experiment's metamodels."""

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table, View, numeric
from doeservice.dashboard.fits.page import diagnostics_workload, kind_of
from doeservice.dashboard.overview import MAX_METAMODELS
from doeservice.experiments import monitoring
from doeservice.experiments.context import Caller, Context
from doeservice.experiments.monitoring import StoredFit
from doeservice.experiments.workload import workload


def _workload_of_list(context: Context, caller: Caller, experiment_id: str) -> float:
    rows = monitoring.newest_metamodels(context, caller, experiment_id, MAX_METAMODELS + 1)
    return sum(diagnostics_workload(row.scenario_count, row.run_count) for row in rows)


@workload(_workload_of_list)
def read(context: Context, caller: Caller, experiment_id: str) -> View:
    shown, has_more = monitoring.list_fits(context, caller, experiment_id, MAX_METAMODELS)
    table = Table(
        title="Metamodels",
        caption=f"Showing the newest {len(shown)}." if has_more else "",
        wide=True,
        columns=[
            Column(name="Model"),
            Column(name="Verdict", kind="status"),
            *numeric("Q²", "Scenarios"),
            Column(name="Fitted", kind="time"),
        ],
        rows=[_line(fit) for fit in shown],
        empty="None has been fitted yet. A metamodel predicts the response between the scenarios.",
        ids=[fit.brief.id for fit in shown],
    )
    return View(blocks=[table])


def _line(fit: StoredFit) -> list[str]:
    diagnostics = fit.diagnostics or {}
    return [
        f"{kind_of(fit)} of {text.shorten(fit.brief.response, 60)}",
        diagnostics.get("verdict", fit.brief.status),
        text.share(diagnostics.get("cross_validation", {}).get("q_squared")),
        f"{fit.brief.scenarios:,}",
        fit.brief.created_at.isoformat(),
    ]
