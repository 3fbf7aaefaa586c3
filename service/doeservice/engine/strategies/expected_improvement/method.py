"""The options and steps of the search by expected improvement."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import Count, Floats, PlainData
from doeservice.engine.history import History
from doeservice.engine.method import Findings, Step
from doeservice.engine.recommendation import Question, Recommendation
from doeservice.engine.strategies.expected_improvement.findings import (
    ExpectedImprovementFindings,
    report,
)
from doeservice.engine.strategies.expected_improvement.proposer import ImprovementProposer
from doeservice.engine.strategies.expected_improvement.state import (
    ExpectedImprovementState,
    SavedConfirmation,
)
from doeservice.engine.strategies.expected_improvement.surrogates import Surrogates
from doeservice.engine.strategies.infill.budget import StepBudget, check_budget
from doeservice.engine.strategies.infill.candidates import ScenarioBatch
from doeservice.engine.strategies.infill.pilot import (
    dimension,
    interior_pilot,
    pilot_size,
)
from doeservice.engine.strategies.optimization.base import OptimizationMethod, fresh_runs
from doeservice.engine.study import Study

_MAX_FACTORS_AS_FIRST_CHOICE = 12


class ExpectedImprovement(OptimizationMethod):
    """Search the whole region for the best scenario, guided by a Kriging model of the results."""

    budget_option: ClassVar[str | None] = "max_scenarios"
    honours_constraints: ClassVar[bool] = True
    slow_demand: ClassVar[int | None] = 5
    findings_type: ClassVar[type[Findings]] = ExpectedImprovementFindings

    method: Literal["expected_improvement"] = Field(
        description="The design method.", examples=["expected_improvement"]
    )
    max_scenarios: Count | None = Field(
        default=None,
        description=(
            "How many scenarios to ask for, the pilot included and observations not. By default "
            "20, and 10 more for each factor or, if it is categorical, each level past its first."
        ),
        examples=[40],
    )

    @classmethod
    def recommend(cls, question: Question) -> Iterator[Recommendation]:
        if question.objective is None:
            return
        count = len(question.space)
        scenarios = question.kriging_scenarios(20 + 10 * count)
        yield Recommendation(
            {"max_scenarios": scenarios} | question.objective,
            "Expected improvement searches the whole space with a Kriging metamodel, so it can "
            "find the best of several optima.",
            rank=1 if count <= _MAX_FACTORS_AS_FIRST_CHOICE else 3,
            scenarios=scenarios,
        )

    def resolve(self, study: Study, limits: Limits) -> Self:
        limits.check("max_kriging_factors", len(study.space), ("factors",))
        self.start_point(study)
        budget = self.max_scenarios or min(self._budget(study), limits.max_kriging_scenarios)
        self.check_runs(study, limits, check_budget(study, limits, budget))
        response = self.target(study).name
        return self.model_copy(update={"max_scenarios": budget, "response": response})

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        is_large = scenario_count * (1 + len(self.side_conditions)) > 60
        return is_large or dimension(study.space) > 10 or bool(study.constraints)

    def pilot_count(self, study: Study) -> int:
        return pilot_size(study.space, self._budget(study))

    def step(self, study: Study, history: History, state: PlainData, demand: int) -> Step:
        saved = ExpectedImprovementState.model_validate(state)
        budget = self._budget(study) + saved.confirmed_observations
        step_budget = StepBudget(study, history, budget, demand)
        points = np.empty((0, len(study.space)))
        if step_budget.count > 0:
            points = self._choose(study, history, saved, step_budget)

        stop, observations = step_budget.stop_after(len(points)), {}
        if len(points):
            saved.confirmation = None
        elif stop and not any(scenario.is_open for scenario in history):
            observations = self._confirm(study, history, saved)
        return Step(points, saved.model_dump(), "none", stop, observations=observations)

    def summarize(self, study: Study, history: History, state: PlainData) -> Findings:
        saved = ExpectedImprovementState.model_validate(state)
        surrogates = Surrogates(study, saved.without_fresh_runs(history), self, saved.starts)
        return report(study, history, surrogates, saved.confirmation)

    def _choose(
        self,
        study: Study,
        history: History,
        saved: ExpectedImprovementState,
        step_budget: StepBudget,
    ) -> Floats:
        """The new points (n, k): the start, then the pilot, then maxima of the acquisition."""
        batch, count = ScenarioBatch(study.space, history), step_budget.count
        if (start := self.start_point(study)) is not None:
            batch.add_from(start[None], 1)
        size = pilot_size(study.space, self._budget(study))
        outputs = [name for each in self.guiding_responses(study) for name in each.output_names]
        usable = step_budget.usable(outputs)
        saved.add_pilot(batch, count, usable, size, lambda: interior_pilot(study, size))
        if len(batch) < count:
            surrogates = Surrogates(study, history, self, saved.starts)
            ImprovementProposer(study, surrogates, batch).fill(count)
            saved.starts = {name: fit.warm_start for name, fit in surrogates.models.items()}
        return batch.points

    def _confirm(
        self, study: Study, history: History, saved: ExpectedImprovementState
    ) -> dict[str, int]:
        """The observations that give the best scenario fresh runs, unless it has had them."""
        if study.replication is None:
            return {}
        if saved.confirmation:
            earlier = Surrogates(study, saved.without_fresh_runs(history), self, saved.starts)
            if earlier.best and earlier.best.number == saved.confirmation.scenario:
                return {}
            # Results have been added or withdrawn since, and another scenario is the best.
            saved.confirmation = None
        surrogates = Surrogates(study, history, self, saved.starts)
        if not (surrogates.results.is_noisy and (best := surrogates.best)):
            return {}
        if not (fresh := fresh_runs(study.replication, best)):
            return {}
        saved.confirmation = SavedConfirmation(scenario=best.number, earlier_runs=fresh.earlier)
        saved.confirmed_observations += not best.is_planned
        return {best.key: fresh.observations}

    def _budget(self, study: Study) -> int:
        return self.max_scenarios or 20 + 10 * dimension(study.space)
