"""A page of an experiment's runs."""

from collections.abc import Sequence

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table
from doeservice.engine.core.errors import plural
from doeservice.engine.core.schema import Report
from doeservice.engine.study.factors import Factor
from doeservice.experiments.context import Caller, Context, load_experiment
from doeservice.experiments.paging import Paging
from doeservice.experiments.runs import listing
from doeservice.experiments.runs.listing import Run, StatusFilter

RUNS_AT_ONCE = 12

_MAX_COLUMNS = 12
_MAX_HEADING_LENGTH = 30

_Cells = tuple[Column, list[str]]


class RunsPage(Report):
    table: Table
    next_cursor: str | None


def read(
    context: Context, caller: Caller, id: str, cursor: str | None, status: StatusFilter | None
) -> RunsPage:
    paging = Paging(RUNS_AT_ONCE, cursor or None)
    _, study = load_experiment(context, caller, id)
    # A dozen of very many factors would tell nothing, and reading their points takes long.
    factors = study.factors if len(study.factors) <= _MAX_COLUMNS else []
    page = listing.read_page(context, caller, id, paging, status, with_inputs=bool(factors))
    shown = page.items

    outputs = list(study.output_names)[:_MAX_COLUMNS]
    cells = [_numbers("Scenario", [f"{run.scenario:,}" for run in shown])]
    if study.replication or any(run.replication > 1 for run in shown):
        cells.append(_numbers("Replication", [f"{run.replication:,}" for run in shown]))
    statuses = ["infeasible" if r.infeasible and r.status == "failed" else r.status for r in shown]
    cells.append((Column(name="Status", kind="status"), statuses))
    cells += [_output(name, shown) for name in outputs]
    cells += [_series(name, shown) for name in list(study.indexes)[:_MAX_COLUMNS]]
    cells += [_input(factor, shown) for factor in factors]
    cells += [(column, values) for column, values in _details(shown) if any(values)]

    caption = (
        "" if factors else f"The download has the values of the {len(study.factors):,} factors."
    )
    caption += text.truncation_note(len(outputs), len(study.output_names), "outputs")
    caption += " A series is shown by its lowest and highest value." * bool(study.indexes)
    table = Table(
        title="Runs",
        caption=caption.strip(),
        columns=[column for column, _ in cells],
        rows=[list(line) for line in zip(*(values for _, values in cells), strict=True)],
        empty=f"No run is {status}." if status else "There are no runs yet.",
        ids=[run.id for run in shown],
    )
    return RunsPage(table=table, next_cursor=page.next_cursor)


def _numbers(name: str, values: list[str]) -> _Cells:
    return Column(name=text.shorten(name, _MAX_HEADING_LENGTH), kind="number"), values


def _output(name: str, shown: Sequence[Run]) -> _Cells:
    return _numbers(name, [text.number((run.outputs or {}).get(name), 6) for run in shown])


def _series(name: str, shown: Sequence[Run]) -> _Cells:
    return _numbers(name, [_extent((run.series or {}).get(name)) for run in shown])


def _extent(values: Sequence[float | None] | None) -> str:
    """``0.5 to 12.25 (3 gaps)``."""
    if values is None:
        return text.MISSING
    known = [value for value in values if value is not None]
    if not known:
        return "only gaps"
    gaps = f" ({plural(len(values) - len(known), 'gap')})" * (len(known) < len(values))
    return text.interval(min(known), max(known)) + gaps


def _input(factor: Factor, shown: Sequence[Run]) -> _Cells:
    name = text.shorten(factor.name, _MAX_HEADING_LENGTH)
    values = [text.setting(factor, factor.to_number(run.inputs[factor.name])) for run in shown]
    return Column(name=name, kind="label" if factor.levels else "number"), values


def _details(shown: Sequence[Run]) -> list[_Cells]:
    return [
        (
            Column(name="Worker", kind="label"),
            [text.shorten(run.worker or "", 30) for run in shown],
        ),
        _numbers("Time", [_time_taken(run) for run in shown]),
        (
            Column(name="Error", kind="message"),
            [text.shorten(run.error or "", 300) for run in shown],
        ),
    ]


def _time_taken(run: Run) -> str:
    if run.leased_at is None or run.finished_at is None or run.status in ("pending", "leased"):
        return ""
    return text.duration(max((run.finished_at - run.leased_at).total_seconds(), 0))
