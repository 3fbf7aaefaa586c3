"""What pages ask for every few seconds. It reads no results, and tells what has changed."""

from math import ceil

from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.findings import responses_of
from doeservice.engine.errors import plural
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.paging import Page, Paging, cut
from doeservice.experiments.progress import ExperimentBrief, brief
from doeservice.store import experiments, metamodels
from doeservice.store.experiments import ExperimentRow

MOST_METAMODELS = 20

# They add scenarios up to a budget. Bifurcation rarely has one, and is too wide to load for a list.
_BUDGETED = ("sequential_kriging", "response_surface", "expected_improvement")


class Heading(ExperimentBrief):
    title: str
    method_title: str
    # Runs that the budget allows for but that are not planned yet; an estimate with replication.
    unplanned: int


class Overview(Heading):
    size: str
    responses: list[str]
    # By the name of a part of the page, a text that changes whenever that part may have.
    versions: dict[str, str]


def read_page(context: Context, caller: Caller, paging: Paging) -> Page[Heading]:
    with context.database.read() as connection:
        rows = experiments.newest_first(connection, caller.workspace, paging.key, paging.limit + 1)
        shown, cursor = cut(rows, paging.limit, lambda row: row.pk)
        items = [_heading(context, connection, row) for row in shown]
    return Page[Heading](items=items, next_cursor=cursor)


def read(context: Context, caller: Caller, id: str) -> Overview:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        heading = _heading(context, connection, row)
        study = context.specification(connection, row)
        fits = metamodels.newest_first(connection, row.pk, limit=MOST_METAMODELS + 1)
    data = f"{row.revision} {row.run_count} {heading.status}"
    return Overview(
        **dict(heading),
        size=f"{plural(len(study.factors), 'factor')}, {plural(len(study.responses), 'response')}",
        responses=[response.name for response in responses_of(study)],
        versions={
            "findings": data,
            "activity": f"{data} {heading.progress.leased}",
            "metamodels": " ".join(f"{fit.pk}{fit.status}" for fit in fits),
            "setup": row.specification_id,
        },
    )


def _heading(context: Context, connection: Connection, row: ExperimentRow) -> Heading:
    found, unplanned = brief(connection, row), 0
    if row.method in _BUDGETED and found.status != "finished" and row.scenario_count:
        budget = getattr(context.specification(connection, row).design, "max_scenarios", None) or 0
        unplanned = ceil(max(budget - row.scenario_count, 0) * row.run_count / row.scenario_count)
    return Heading(
        **dict(found),
        title=row.name or row.id,
        method_title=text.titled(row.method),
        unplanned=unplanned,
    )
