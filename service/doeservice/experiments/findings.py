"""Read what an experiment has found: its summary, and the estimates at each scenario."""

from pydantic import Field

from doeservice.engine.analysis.estimates import Estimate, estimates
from doeservice.engine.data import collect
from doeservice.engine.factors import Value
from doeservice.engine.schema import PlainData, Report
from doeservice.experiments.context import Caller, Context, find_experiment
from doeservice.experiments.paging import Page, Paging, fitting_count
from doeservice.experiments.progress import Status, reason_of, status_of
from doeservice.experiments.snapshot import read_history, take_snapshot


class SummaryHeader(Report):
    """What every method's summary has."""

    method: str
    status: Status
    stop_reason: str | None = Field(description="Why it finished, as a word for programs.")
    reason: str | None = Field(description="Why it is blocked or finished, in a sentence.")
    scenarios: int = Field(description="Scenarios with a result.")
    runs: int = Field(description="Completed runs.")


class ScenarioEstimates(Report):
    """One combination of factor values, and what its runs say."""

    scenario: int
    inputs: dict[str, Value]
    responses: dict[str, Estimate]


class ScenarioPage(Page[ScenarioEstimates]):
    """Scenarios in the order in which they were chosen."""

    confidence: float
    warnings: list[str]


def summarize(context: Context, caller: Caller, id: str) -> PlainData:
    with context.database.read() as connection:
        snapshot = take_snapshot(context, connection, find_experiment(connection, caller, id))
    row, study = snapshot.row, snapshot.specification
    header = SummaryHeader(
        method=row.method,
        status=status_of(row),
        stop_reason=row.stop_reason if status_of(row) == "finished" else None,
        reason=reason_of(row),
        scenarios=sum(
            any(run.status == "completed" for run in scenario.runs) for scenario in snapshot.history
        ),
        runs=row.completed_count,
    )
    findings = study.design.summarize(study, snapshot.history, snapshot.state)
    return header.model_dump(mode="json") | findings.model_dump(mode="json")


def read_scenarios(
    context: Context, caller: Caller, id: str, paging: Paging, confidence: float
) -> ScenarioPage:
    with context.database.read() as connection:
        row = find_experiment(connection, caller, id)
        study = context.specification(connection, row)
        limit = fitting_count(paging.limit, len(study.factors) + 10 * len(study.responses))
        before = min(paging.key or 0, row.scenario_count)
        last = min(before + limit, row.scenario_count)
        history = read_history(connection, row, before + 1, last)

    by_response = {
        response.name: estimates(collect(study, history, response), confidence)
        for response in study.responses
    }
    items = [
        ScenarioEstimates(
            scenario=scenario.number,
            inputs=study.space.inputs(scenario.point.tolist()),
            responses={
                name: found.get(scenario.number, Estimate(count=0))
                for name, found in by_response.items()
            },
        )
        for scenario in history
    ]
    return ScenarioPage(
        items=items,
        next_cursor=str(last) if last < row.scenario_count else None,
        confidence=confidence,
        warnings=_why_null([each for item in items for each in item.responses.values()]),
    )


def _why_null(found: list[Estimate]) -> list[str]:
    warnings = []
    if any(estimate.count == 0 for estimate in found):
        warnings.append("A scenario without a completed run has no mean.")
    if any(estimate.count == 1 for estimate in found):
        warnings.append("A variance and an interval need two or more replications.")
    if any(estimate.count > 1 and estimate.ci_low is None for estimate in found):
        warnings.append("Some outputs are too large for their variance to be computed.")
    return warnings
