"""What pages ask for every few seconds. It reads no results, and tells what has changed."""

from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.findings import responses_of
from doeservice.dashboard.specification import budget_title, fit_choices
from doeservice.engine.core.errors import plural
from doeservice.engine.core.schema import PlainData, Report
from doeservice.engine.method import Purpose
from doeservice.engine.registry import METHODS
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.paging import Page, Paging, cut
from doeservice.experiments.snapshot import is_large
from doeservice.experiments.specification import Specification
from doeservice.experiments.status import ExperimentBrief, brief
from doeservice.store import experiments, metamodels
from doeservice.store.experiments import ExperimentRow

MAX_METAMODELS = 20

_MAX_TITLE_LENGTH = 100
_METHODS = {method.method_name(): method for method in METHODS}


class Heading(ExperimentBrief):
    title: str
    method_title: str
    # Runs that the budget allows for but that are not planned yet. A rough figure.
    unplanned: int


class Budget(Report):
    option: str
    title: str
    value: int


class Overview(Heading):
    purpose: Purpose
    budget: Budget | None
    fit_choices: list[tuple[str, PlainData]]
    is_large: bool
    first_factor: str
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
        fits = metamodels.newest_first(connection, row.pk, limit=MAX_METAMODELS + 1)
    data = f"{row.revision} {row.epoch} {heading.status}"
    # A run can fail and be leased again between two polls, with every count as it was.
    leases = f"{heading.progress.leased} {row.now // 10_000}" if heading.progress.leased else ""
    return Overview(
        **dict(heading),
        purpose=study.design.purpose,
        budget=_budget(study),
        fit_choices=fit_choices(),
        is_large=is_large(row, study),
        first_factor=study.factors[0].name,
        size=_size(study),
        responses=[response.name for response in responses_of(study)],
        versions={
            "findings": data,
            "activity": f"{data} {leases}",
            "metamodels": " ".join(f"{fit.pk}{fit.status}" for fit in fits),
            "setup": row.specification_id,
        },
    )


def title_of(row: ExperimentRow) -> str:
    return text.shorten(row.name or row.id, _MAX_TITLE_LENGTH)


def _heading(context: Context, connection: Connection, row: ExperimentRow) -> Heading:
    found = brief(connection, row)
    method = _METHODS[row.method]
    # A screening study rarely has a budget, and its factors are too many to load for a list.
    may_grow = method.is_adaptive and method.purpose != "screening" and found.status != "finished"
    return Heading(
        **dict(found),
        title=title_of(row),
        method_title=method.title(),
        unplanned=_unplanned(row, context.specification(connection, row)) if may_grow else 0,
    )


def _size(study: Specification) -> str:
    factors, responses = plural(len(study.factors), "factor"), len(study.responses)
    return f"{factors}, {responses:,} responses" if responses > 1 else factors


def _budget(study: Specification) -> Budget | None:
    option = study.design.budget_option
    if option is None or not isinstance(value := getattr(study.design, option), int):
        return None
    return Budget(option=option, title=budget_title(option), value=value)


def _unplanned(row: ExperimentRow, study: Specification) -> int:
    return max((study.design.run_budget(study) or 0) - row.run_count, 0)
