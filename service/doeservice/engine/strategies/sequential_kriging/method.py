"""The sequential Kriging design of Kleijnen and Van Beers (Van Beers' thesis, ch. 4)."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from doeservice.engine.history import History, Scenario, points_of
from doeservice.engine.limits import Limits
from doeservice.engine.method import Findings, Method, Step, Stop
from doeservice.engine.randomness import generator
from doeservice.engine.schema import Count, PlainData
from doeservice.engine.strategies.sequential_kriging.batch import MOST_MODELS, Batch, fit_models
from doeservice.engine.strategies.sequential_kriging.candidates import (
    dimension,
    grid_size,
    pilot_points,
    pilot_size,
)
from doeservice.engine.strategies.sequential_kriging.criteria import CRITERIA, CriterionName
from doeservice.engine.strategies.sequential_kriging.findings import (
    SequentialKrigingFindings,
    SequentialKrigingStep,
    count_results,
    cross_validated_error,
    report,
)
from doeservice.engine.study import Study

_GRID_EXHAUSTED = Stop("grid_exhausted", "Every combination of the factors' values was tried.")


class _State(BaseModel):
    version: Literal[1] = 1
    # None until the first demand, and empty once the pilot is over.
    pilot: list[list[float]] | None = None
    steps: list[SequentialKrigingStep] = []


class SequentialKriging(Method):
    """A small pilot, then each scenario where a Kriging model of the results gains most."""

    budget_option: ClassVar[str | None] = "max_scenarios"
    honours_constraints: ClassVar[bool] = True
    findings_type: ClassVar[type[Findings]] = SequentialKrigingFindings

    method: Literal["sequential_kriging"] = Field(
        description="The design method.", examples=["sequential_kriging"]
    )
    max_scenarios: Count | None = Field(
        default=None,
        description=(
            "How many scenarios to ask for, the pilot included and observations not. By default "
            "10, and 10 more for each factor or, if it is categorical, each level past its first."
        ),
        examples=[30],
    )
    criterion: CriterionName = Field(
        default="auto",
        description=(
            "Which candidate is simulated next. `auto`: the one that lowers the prediction error "
            "over the whole region most. `jackknife`: the one whose prediction changes most when "
            "scenarios are left out. `variance`: the one with the largest Kriging variance."
        ),
        examples=["auto"],
    )

    def resolve(self, study: Study, limits: Limits) -> Self:
        limits.check("max_kriging_factors", len(study.space), ("factors",))
        budget = self.max_scenarios or min(self._budget(study), limits.max_kriging_scenarios)
        size = min(budget, grid_size(study.region) or budget)
        replications = study.replication.count if study.replication else 1
        limits.check("max_kriging_scenarios", size, ("design", "max_scenarios"))
        limits.check("max_runs", size * replications, ("design", "max_scenarios"))
        return self.model_copy(update={"max_scenarios": budget})

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        model_count = min(len(study.responses), MOST_MODELS)
        is_large = scenario_count * model_count > 100 or dimension(study.space) > 10
        return is_large or bool(study.constraints)

    def step(self, study: Study, history: History, state: PlainData, demand: int) -> Step:
        budget = self._budget(study)
        unspent = budget - sum(scenario.is_planned for scenario in history)
        inside = _inside(study, history)
        size = grid_size(study.region)
        untried = size - len(inside) if size is not None else None
        count = min(demand, unspent, demand if untried is None else untried)

        batch = Batch(study, history)
        if count > 0:
            progress = _State.model_validate(state)
            usable = sum(not scenario.is_lost for scenario in inside)
            self._add_pilot(study, batch, progress, usable, count)
            self._add_candidates(study, history, batch, progress, count - len(batch))
            state = progress.model_dump()

        stop = None
        if len(batch) == untried or len(batch) < count:
            stop = _GRID_EXHAUSTED
        elif len(batch) >= unspent:
            stop = Stop("max_scenarios", "The budget is spent; raise max_scenarios to go on.")
        return Step(batch.points, state, awaits="none", stop=stop)

    def summarize(self, study: Study, history: History, state: PlainData) -> Findings:
        return report(history, _State.model_validate(state).steps)

    def _budget(self, study: Study) -> int:
        return self.max_scenarios or 10 + 10 * dimension(study.space)

    def _add_pilot(
        self, study: Study, batch: Batch, progress: _State, usable: int, count: int
    ) -> None:
        """Add pilot points until there are as many usable scenarios, observations included."""
        if progress.pilot is None:
            size = pilot_size(study.space, self._budget(study))
            rng = generator(study.seed, "pilot")
            progress.pilot = pilot_points(study, size, rng).tolist() if usable < size else []
        missing = len(progress.pilot) - usable
        if missing > 0:
            batch.add_from(np.array(progress.pilot), min(count, missing))
        if len(batch) >= missing or len(batch) < count:
            progress.pilot = []

    def _add_candidates(
        self, study: Study, history: History, batch: Batch, progress: _State, count: int
    ) -> None:
        if count == 0:
            return
        first_number = len(history) + len(batch) + 1
        models = fit_models(study, history)
        picks = batch.add_best(models, CRITERIA[self.criterion], count)
        if models and picks:
            step = SequentialKrigingStep(
                results=count_results(history),
                chosen=list(range(first_number, first_number + len(picks))),
                chosen_by=[pick.ground for pick in picks],
                criterion=picks[0].best_score,
                errors=[cross_validated_error(name, model) for name, model in models.items()],
            )
            progress.steps.append(step)


def _inside(study: Study, history: History) -> list[Scenario]:
    """The scenarios within the bounds and the constraints; observations need not be."""
    space, scenarios = study.space, list(history)
    points = points_of(scenarios, len(space))
    is_inside = ((points >= space.low) & (points <= space.high)).all(axis=1)
    return [scenarios[row] for row in np.flatnonzero(is_inside & study.region.contains(points))]
