"""How a user asks for sequential bifurcation."""

from math import inf
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from doeservice.engine.errors import InputError
from doeservice.engine.history import History
from doeservice.engine.limits import Limits
from doeservice.engine.method import Findings, Method, Step
from doeservice.engine.schema import WHOLE, PlainData
from doeservice.engine.strategies.bifurcation.cuts import Cuts, Row
from doeservice.engine.strategies.bifurcation.effects import DEFAULT_SHARE
from doeservice.engine.strategies.bifurcation.findings import BifurcationFindings
from doeservice.engine.strategies.bifurcation.offer import next_step
from doeservice.engine.strategies.bifurcation.search import Search, survey
from doeservice.engine.strategies.bifurcation.summary import summarize
from doeservice.engine.study import Study


class SequentialBifurcation(Method):
    """Find the few important factors among many, by splitting the groups that have an effect.

    It relies on each factor's `sign`, so that effects cannot cancel within a group.
    """

    budget_option: ClassVar[str | None] = "max_scenarios"
    reads_points: ClassVar[bool] = False
    findings_type: ClassVar[type[Findings]] = BifurcationFindings

    method: Literal["sequential_bifurcation"] = Field(
        description="The design method.",
        examples=["sequential_bifurcation"],
    )
    threshold: Annotated[float, Field(ge=0)] | None = Field(
        default=None,
        description=(
            "A factor is important if going from low to high changes a response by more than "
            f"this. Left out, it is {DEFAULT_SHARE:.1%} of each response's total effect."
        ),
        examples=[0.5],
    )
    mirror: bool = Field(
        default=True,
        description=(
            "Also simulate the mirror image of each scenario. It takes twice the runs, and keeps "
            "two-factor interactions from biasing the effects."
        ),
        examples=[True],
    )
    max_scenarios: Annotated[int, Field(ge=2, le=10**9), WHOLE] | None = Field(
        default=None,
        description=(
            "The most scenarios to ask for, mirror images included; the largest groups come "
            "first. Left out, screening goes on until every important factor is isolated."
        ),
        examples=[100],
    )

    def resolve(self, study: Study, limits: Limits) -> Self:
        for position, factor in enumerate(study.factors):
            if factor.levels is not None and len(factor.levels) > 2:
                raise InputError(
                    f"Factor {factor.name!r} has {len(factor.levels)} levels, but bifurcation "
                    "compares two. Keep the two that you expect to differ most.",
                    ("factors", position, "levels"),
                )
        return self

    def step(self, study: Study, history: History, state: PlainData, demand: int) -> Step:
        spent = sum(scenario.is_planned for scenario in history)
        budget = inf if self.max_scenarios is None else self.max_scenarios - spent
        return next_step(self._survey(study, history, state), budget)

    def summarize(self, study: Study, history: History, state: PlainData) -> BifurcationFindings:
        return summarize(study, self._survey(study, history, state), self.threshold)

    def _survey(self, study: Study, history: History, state: PlainData) -> Search:
        cuts = Cuts(Row(study), self.mirror, history, state)
        return survey(cuts, study.output_names, self.threshold)
