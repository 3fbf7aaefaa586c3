"""A page of an experiment's runs."""

from collections.abc import Mapping, Sequence

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Column, Table
from doeservice.engine.core.schema import Report
from doeservice.engine.history import RunStatus
from doeservice.engine.study.factors import Factor
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.paging import Paging, cut
from doeservice.experiments.runs.listing import run_id
from doeservice.store import runs, scenarios
from doeservice.store.runs import RunRow

RUNS_AT_ONCE = 12

_MAX_COLUMNS = 12
_MAX_HEADING_LENGTH = 30

_Cells = tuple[Column, list[str]]


class RunsPage(Report):
    table: Table
    next_cursor: str | None


def read(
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
        factors = study.factors if len(study.factors) <= _MAX_COLUMNS else []
        numbers = [scenario for scenario, _ in places]
        points = scenarios.points(connection, row.pk, set(numbers)) if factors else {}

    outputs = list(study.output_names)[:_MAX_COLUMNS]
    cells = [_numbers("Scenario", [f"{number:,}" for number in numbers])]
    if study.replication or any(replication > 1 for _, replication in places):
        cells.append(_numbers("Replication", [f"{replication:,}" for _, replication in places]))
    cells.append((Column(name="Status", kind="status"), [run.status_at(row.now) for run in shown]))
    cells += [_output(name, shown) for name in outputs]
    cells += [_input(factor, column, numbers, points) for column, factor in enumerate(factors)]
    cells += [(column, values) for column, values in _details(shown) if any(values)]

    caption = (
        "" if factors else f"The download has the values of the {len(study.factors):,} factors."
    )
    caption += text.cut_short(len(outputs), len(study.output_names), "outputs")
    table = Table(
        title="Runs",
        caption=caption.strip(),
        columns=[column for column, _ in cells],
        rows=[list(line) for line in zip(*(values for _, values in cells), strict=True)],
        empty=f"No run is {status}." if status else "There are no runs yet.",
        ids=[run_id(row, run.position) for run in shown],
    )
    return RunsPage(table=table, next_cursor=following)


def _numbers(name: str, values: list[str]) -> _Cells:
    return Column(name=text.shorten(name, _MAX_HEADING_LENGTH), kind="number"), values


def _output(name: str, shown: Sequence[RunRow]) -> _Cells:
    return _numbers(name, [text.number((run.outputs or {}).get(name), 6) for run in shown])


def _input(
    factor: Factor, column: int, numbers: Sequence[int], points: Mapping[int, list[float]]
) -> _Cells:
    name = text.shorten(factor.name, _MAX_HEADING_LENGTH)
    values = [text.setting(factor, points[number][column]) for number in numbers]
    return Column(name=name, kind="label" if factor.levels else "number"), values


def _details(shown: Sequence[RunRow]) -> list[_Cells]:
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


def _time_taken(run: RunRow) -> str:
    if run.leased_at is None or run.finished_at is None or run.is_open:
        return ""
    return text.duration(max(run.finished_at - run.leased_at, 0) / 1000)
