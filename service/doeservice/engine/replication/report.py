"""What a summary says about replication, whatever the method."""

from collections import Counter

import numpy as np
from pydantic import Field

from doeservice.engine.errors import listing, plural
from doeservice.engine.history import History, Scenario, points_of
from doeservice.engine.replication.blocks import main_effects
from doeservice.engine.replication.options import Replication
from doeservice.engine.replication.rule import Rule
from doeservice.engine.replication.seeds import is_in_antithetic_block
from doeservice.engine.schema import Report
from doeservice.engine.study import Study


class ReplicationProgress(Report):
    """How the sequential rule and the Schruben-Margolin blocks turned out; null where unused."""

    met: int | None = Field(default=None, description="Scenarios that have met the rule.")
    capped: int | None = Field(default=None, description="Those that reached `max_count` first.")
    running: int | None = Field(default=None, description="Those that are still being replicated.")
    antithetic_scenarios: int | None = Field(
        default=None, description="Scenarios in the antithetic block."
    )
    block_correlation: float | None = Field(
        default=None,
        description="The largest absolute correlation between the block and a factor. 0 is best.",
    )


def review(study: Study, history: History) -> tuple[ReplicationProgress | None, list[str]]:
    """The report, if there is anything to report, and its warnings."""
    options = study.replication
    if options is None or not (options.is_sequential or options.seeds == "schruben_margolin"):
        return None, []
    fields: dict[str, int | float | None] = {}
    warnings = []
    if options.is_sequential:
        rule = Rule(study, options, history)
        statuses = {scenario.number: rule.status(scenario) for scenario in history}
        counts = Counter(statuses.values())
        fields |= {status: counts[status] for status in ("met", "capped", "running")}
        if capped := [number for number, status in statuses.items() if status == "capped"]:
            warnings.append(cap_warning(options, capped))

    planned = [scenario for scenario in history if scenario.is_planned]
    if options.seeds == "schruben_margolin" and len(planned) > 1:
        fields["antithetic_scenarios"] = antithetic = sum(map(is_in_antithetic_block, planned))
        if 0 < antithetic < len(planned):
            fields["block_correlation"] = _block_correlation(study, planned)
        else:
            warnings.append(
                "All scenarios have plain common seeds, because no split into two blocks was found "
                "that leaves the effects alone. Bifurcation and saturated designs have none."
            )
    return ReplicationProgress.model_validate(fields), warnings


def cap_warning(options: Replication, numbers: list[int]) -> str:
    advice = "Raise `max_count` to go on"
    if options.relative_precision and not options.absolute_precision:
        advice += ", or give `absolute_precision` if a mean is near 0"
    return (
        f"The cap of {plural(options.max_count or 0, 'run')} ended the replication of "
        f"{plural(len(numbers), 'scenario')} before the rule was met "
        f"(numbers: {listing(numbers)}). {advice}."
    )


def _block_correlation(study: Study, scenarios: list[Scenario]) -> float | None:
    if not len(scenarios[0].point):
        return None
    signs = np.array([is_in_antithetic_block(scenario) for scenario in scenarios], dtype=float)
    signs -= signs.mean()
    columns = main_effects(study.space, points_of(scenarios, len(study.space)))
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    columns -= columns.mean(axis=0)
    correlations = signs @ columns / (np.linalg.norm(signs) * np.linalg.norm(columns, axis=0))
    return round(float(np.abs(correlations).max(initial=0.0)), 12)
