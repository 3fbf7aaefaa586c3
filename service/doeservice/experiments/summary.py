"""Read what an experiment has found: its summary, and the estimates at each scenario."""

from typing import NamedTuple

from pydantic import Field

from doeservice.engine import planning
from doeservice.engine.core.schema import PlainData, Report
from doeservice.engine.registry import AnyMetamodel
from doeservice.engine.replication.estimates import Estimate, estimates
from doeservice.engine.replication.intervals import IntervalKind
from doeservice.engine.replication.stopping_rule import (
    ReplicationProgress,
    RuleStatus,
    StoppingRule,
    cap_warning,
)
from doeservice.engine.study.factors import Value
from doeservice.experiments.context import Caller, Context, find_experiment, load_experiment
from doeservice.experiments.metamodels.fitting import OPTIONS
from doeservice.experiments.paging import Page, Paging, capped_count
from doeservice.experiments.runs.series import gap_warnings
from doeservice.experiments.snapshot import (
    history_workload,
    read_history,
    take_snapshot,
    workload_of_summary,
)
from doeservice.experiments.status import Status, reason_of, status_of
from doeservice.experiments.workload import workload

# About half a second's work, in estimates with a formula for their interval.
_MAX_ESTIMATES_IN_THREAD = 3_000
_BOOTSTRAP_COST = 5


class IntervalOptions(NamedTuple):
    confidence: float
    kind: IntervalKind | None
    simultaneous: bool


class SummaryHeader(Report):
    """What every method's summary has."""

    method: str
    status: Status
    stop_reason: str | None = Field(description="Why it finished, as a word for programs.")
    reason: str | None = Field(description="Why it is blocked or finished, in a sentence.")
    scenarios: int = Field(description="Scenarios with a result.")
    runs: int = Field(description="Completed runs.")
    infeasible_scenarios: int = Field(description="Scenarios that the simulator does not allow.")
    replication: ReplicationProgress | None = Field(
        description="Null without a sequential rule or Schruben-Margolin seeds."
    )
    suggested_fit: AnyMetamodel | None = Field(
        description="The metamodel that the runs are made for. Null if the summary is the answer."
    )


class ScenarioEstimates(Report):
    """One combination of factor values, and what its runs say."""

    scenario: int
    inputs: dict[str, Value]
    responses: dict[str, Estimate]
    infeasible: str | None = Field(description="Why it is not allowed, if a run has said so.")
    replication: RuleStatus | None = Field(
        description=(
            "Under a sequential rule: `met`; `capped` if `max_count` came first; `running`; "
            "`failed` if no run has a result; or `observed` if it falls short, but has only runs "
            "that were made elsewhere."
        )
    )


class ScenarioPage(Page[ScenarioEstimates]):
    """Scenarios in the order in which they were chosen."""

    confidence: float
    simultaneous: bool = Field(description="Whether a scenario's intervals hold all together.")
    common_seeds_gain: dict[str, float | None] = Field(
        description=(
            "By response, how many times the runs independent seeds would take to compare "
            "successive scenarios of this page as precisely. Null if they share no seeds, or no "
            "noise is left in their differences."
        )
    )
    warnings: list[str]


@workload(workload_of_summary)
def summarize(context: Context, caller: Caller, id: str) -> PlainData:
    with context.database.read() as connection:
        snapshot = take_snapshot(context, connection, find_experiment(connection, caller, id))
        row, study = snapshot.row, snapshot.specification
        about_gaps = gap_warnings(connection, row, study)
    findings, replication = planning.summarize(
        study, study.design, snapshot.history, snapshot.state
    )
    findings = findings.model_copy(update={"warnings": findings.warnings + about_gaps})
    fit = study.design.suggested_fit(findings)
    header = SummaryHeader(
        method=row.method,
        status=status_of(row),
        stop_reason=row.stop_reason if status_of(row) == "finished" else None,
        reason=reason_of(row),
        scenarios=sum(scenario.has_result for scenario in snapshot.history),
        infeasible_scenarios=sum(scenario.is_infeasible for scenario in snapshot.history),
        runs=row.completed_count,
        replication=replication,
        suggested_fit=None if fit is None else OPTIONS.validate_python(fit),
    )
    return header.model_dump(mode="json") | findings.model_dump(mode="json")


def _workload_of_estimates(
    context: Context, caller: Caller, id: str, paging: Paging, intervals: IntervalOptions
) -> float:
    row, study = load_experiment(context, caller, id)
    estimate_count = row.scenario_count * len(study.responses)
    cost = estimate_count * (_BOOTSTRAP_COST if intervals.kind == "bootstrap" else 1)
    return max(history_workload(row, study), cost / _MAX_ESTIMATES_IN_THREAD)


@workload(_workload_of_estimates)
def read_scenarios(
    context: Context, caller: Caller, id: str, paging: Paging, intervals: IntervalOptions
) -> ScenarioPage:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        study = context.specification(connection, row)
        limit = capped_count(paging.limit, len(study.factors) + 20 * len(study.responses))
        before = min(paging.key or 0, row.scenario_count)
        last = min(before + limit, row.scenario_count)
        history = read_history(connection, row, before + 1, last)
        rule = None
        if (options := study.replication) and options.is_sequential:
            compared = history
            if options.equal_variance and len(history) < row.scenario_count:
                compared = read_history(connection, row, with_points=study.estimates_read_points)
            rule = StoppingRule(study, options, compared)

    found = estimates(
        study,
        list(history),
        intervals.confidence,
        intervals.kind,
        simultaneous=intervals.simultaneous,
    )
    items = [
        ScenarioEstimates(
            scenario=scenario.number,
            inputs=study.space.inputs(scenario.point.tolist()),
            responses={name: column[index] for name, column in found.by_response.items()},
            infeasible=next((run.infeasible for run in scenario.runs if run.infeasible), None),
            replication=rule.status(scenario) if rule else None,
        )
        for index, scenario in enumerate(history)
    ]
    capped = [item.scenario for item in items if item.replication == "capped"]
    return ScenarioPage(
        items=items,
        next_cursor=str(last) if last < row.scenario_count else None,
        confidence=intervals.confidence,
        simultaneous=intervals.simultaneous,
        common_seeds_gain=found.common_seeds_gains,
        warnings=found.warnings + ([cap_warning(options, capped)] if options and capped else []),
    )
