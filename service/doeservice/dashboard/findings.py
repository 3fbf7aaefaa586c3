"""What an experiment has found: a sentence or two, and the pictures for its method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Lead, View
from doeservice.dashboard.pictures import bifurcation, designs, morris, optimization, sequential
from doeservice.dashboard.pictures.results import Results
from doeservice.dashboard.pictures.scenarios import by_factor, design_map
from doeservice.dashboard.specification import generic_facts
from doeservice.dashboard.thinning import MAX_POINTS, thinned
from doeservice.engine import planning
from doeservice.engine.designs.base import DesignFindings
from doeservice.engine.designs.morris.findings import MorrisFindings
from doeservice.engine.history import History, Scenario
from doeservice.engine.method import Findings
from doeservice.engine.strategies.bifurcation.findings import BifurcationFindings
from doeservice.engine.strategies.expected_improvement.findings import ExpectedImprovementFindings
from doeservice.engine.strategies.optimization.base import Optimizer
from doeservice.engine.strategies.response_surface.findings import ResponseSurfaceFindings
from doeservice.engine.strategies.sequential_kriging.findings import SequentialKrigingFindings
from doeservice.engine.study.responses import Response
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.paging import fitting_count
from doeservice.experiments.snapshot import (
    Snapshot,
    is_large,
    is_method_slow,
    read_history,
    take_snapshot,
)
from doeservice.experiments.specification import Specification
from doeservice.experiments.status import reason_of, status_of
from doeservice.store import experiments, scenarios
from doeservice.store.experiments import ExperimentRow

_PREVIEW_SCENARIOS = 300
_PREVIEW_RUNS = 4_000
_PREVIEW_VALUES = 100_000


def is_slow(context: Context, row: ExperimentRow) -> bool:
    with context.database.read() as connection:
        study = context.specification(connection, row)
    return is_large(row, study, with_points=_draws_points(study)) or is_method_slow(context, row)


def _draws_points(study: Specification) -> bool:
    return study.design.reads_points or study.design.purpose != "screening"


def responses_of(study: Specification) -> list[Response]:
    """The one that is optimized comes first."""
    if not isinstance(study.design, Optimizer):
        return list(study.responses)
    target = study.design.target(study)
    return sorted(study.responses, key=lambda response: response.name != target.name)


def read(context: Context, caller: Caller, id: str, responses: slice) -> View:
    """With the pictures for this slice of `responses_of`."""
    with context.database.read() as connection:
        snapshot = take_snapshot(context, connection, find_experiment(connection, caller, id))
        shown = _sample(connection, snapshot)
    study, row = snapshot.specification, snapshot.row
    findings, _ = planning.summarize(study, study.design, snapshot.history, snapshot.state)
    reason = reason_of(row) if study.design.purpose != "observations" else None
    lead = Lead(
        statement=findings.finding,
        tone=status_of(row),
        details=[reason] if reason and reason not in findings.warnings else [],
        warnings=text.some_warnings(findings.warnings),
    )
    return View(lead=lead, blocks=_draw(snapshot, shown, findings, responses))


def preview(context: Context, caller: Caller, id: str, responses: slice) -> View:
    """Pictures of a few scenarios, to look at in the seconds that `read` takes for very many.

    Only for a method whose pictures do not depend on what it makes of all the results.
    """
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        study = context.specification(connection, row)
        if study.design.findings_type not in (Findings, DesignFindings) or not is_large(row, study):
            return View()
        count = min(
            _PREVIEW_SCENARIOS,
            _PREVIEW_RUNS * row.scenario_count // row.run_count,
            _PREVIEW_VALUES // len(study.factors),
        )
        numbers = thinned(range(1, row.scenario_count + 1), count)
        shown = [each for at in numbers for each in read_history(connection, row, at, at)]
        state = experiments.read_document(connection, row.pk, "state") or {}
    snapshot = Snapshot(row, study, History(shown), state)
    findings, _ = planning.summarize(study, study.design, snapshot.history, state)
    return View(blocks=_draw(snapshot, shown, findings, responses))


def _draw(
    snapshot: Snapshot, shown: Sequence[Scenario], findings: Findings, responses: slice
) -> list[Block]:
    """A picture that looks the same for several responses is drawn once."""
    by_look: dict[str, Block] = {}
    for response in responses_of(snapshot.specification)[responses]:
        for block in _pictures(Results(snapshot, response, shown), findings):
            look = block.model_dump_json(exclude={"plot": {"traces": {"__all__": {"hovertext"}}}})
            by_look.setdefault(look, block)
    return list(by_look.values())


def _sample(connection: Connection, snapshot: Snapshot) -> Sequence[Scenario]:
    """The scenarios to draw, with their points."""
    study = snapshot.specification
    if not _draws_points(study):
        return []
    shown = thinned(list(snapshot.history), fitting_count(MAX_POINTS, len(study.factors)))
    if study.planning_reads_points:
        return shown
    points = scenarios.points(connection, snapshot.row.pk, [each.number for each in shown])
    return [replace(each, point=np.array(points[each.number], dtype=float)) for each in shown]


def _pictures(results: Results, findings: Findings) -> list[Block]:
    match findings:
        case BifurcationFindings():
            return bifurcation.pictures(results, findings)
        case MorrisFindings():
            return morris.pictures(results, findings)
        case SequentialKrigingFindings():
            return sequential.pictures(results, findings)
        case ResponseSurfaceFindings():
            return optimization.climb(results, findings)
        case ExpectedImprovementFindings():
            return optimization.global_search(results, findings)
        case DesignFindings():
            return designs.pictures(results, findings)
        case _:
            facts = generic_facts("Findings", findings, *Findings.model_fields)
            return [*facts, *design_map(results), *by_factor(results)]
