"""The options of an optimal design, and the way from them to its points."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import WHOLE, Count, Floats, PlainData
from doeservice.engine.designs.base import Design, OneShotDesign
from doeservice.engine.designs.measuring import measure
from doeservice.engine.designs.optimal.exchange import Exchange
from doeservice.engine.designs.optimal.problem import Problem
from doeservice.engine.designs.optimal.refusals import (
    check_powers,
    check_width,
    check_work,
    too_few_scenarios,
)
from doeservice.engine.designs.optimal.search import Criterion, Effort, Search
from doeservice.engine.designs.optimal.spacing import Spacing
from doeservice.engine.designs.optimal.variance import optimality
from doeservice.engine.history import History, points_of
from doeservice.engine.method import Findings, Step
from doeservice.engine.recommendation import Goal, Question, Recommendation
from doeservice.engine.study import Study
from doeservice.engine.study.factors import Value
from doeservice.engine.study.space import point_key
from doeservice.engine.study.terms import Term, TermChoice, TermFamily, count_columns, expand_terms

_SPARE_SCENARIOS = 4
_MAX_QUICK_STEPS = 40

_ADVISED_SPARE_SCENARIOS = 4
# For advice: the terms, the criterion, what is estimated, and the rank among all methods.
_BY_GOAL: dict[Goal, tuple[TermFamily, str, str, int]] = {
    "screening": ("linear", "D", "main effects", 4),
    "main_effects": ("linear", "D", "main effects", 2),
    "interactions": ("interactions", "D", "main effects and two-factor interactions", 2),
    "curvature": ("quadratic", "I", "terms of a full quadratic", 2),
}


class Optimal(OneShotDesign):
    """Search for the scenarios that estimate a given polynomial best.

    For what no classic design fits: any number of scenarios, any terms, categories with many
    levels, constraints, or runs that have been made already.
    """

    budget_option: ClassVar[str | None] = "scenarios"
    honours_constraints: ClassVar[bool] = True
    proper_name: ClassVar[str | None] = "Optimal design"

    method: Literal["optimal"] = Field(
        default="optimal", description="The design method.", examples=["optimal"]
    )
    scenarios: Count | None = Field(
        default=None,
        description=(
            "The number of scenarios, besides `existing` ones and observations. Left out, it is "
            "four more than the terms need, rounded up to a multiple of four. Raising it later "
            "keeps the old scenarios."
        ),
        examples=[16],
    )
    terms: TermChoice = Field(
        default="linear",
        description=(
            "The polynomial to estimate: `linear`, `interactions`, `quadratic`, or a list of "
            "products of factor names."
        ),
        examples=["quadratic"],
    )
    intercept: bool = Field(
        default=True, description="Whether the polynomial has a constant term.", examples=[True]
    )
    criterion: Criterion = Field(
        default="D",
        description=(
            "What to make small. `D`: the volume of the coefficients' confidence region. `A`: "
            "their mean variance. `G`: the largest variance of a prediction. `I`: its mean."
        ),
        examples=["I"],
    )
    existing: list[dict[str, Value]] = Field(
        default=[],
        max_length=10_000,
        description=(
            "The inputs of runs that were made elsewhere. The design adds to them, and does not "
            "list them again. An experiment's observations count without being listed here."
        ),
        examples=[[{"traffic": 0.5, "servers": 2}]],
    )
    augment: bool = Field(
        default=False,
        description=(
            "Accept fewer `scenarios` than the terms need, because the experiment will hold "
            "observations when runs are first asked for. It is blocked while those fall short."
        ),
        examples=[False],
    )
    repeats: bool | None = Field(
        default=None,
        description=(
            "Whether a scenario may occur twice, which helps only against noise. Left out, it may, "
            "except in adding to observations, or to an experiment without `replication`."
        ),
        examples=[False],
    )
    starts: Annotated[int, Field(ge=1, le=1_000), WHOLE] | None = Field(
        default=None,
        description="The random designs to search from. Left out, 64, or fewer for a large design.",
        examples=[200],
    )

    @classmethod
    def recommend(cls, question: Question) -> Iterator[Recommendation]:
        if question.goal not in _BY_GOAL:
            return
        terms, criterion, estimated, rank = _BY_GOAL[question.goal]
        needed = count_columns(question.space, terms, intercept=True)
        scenarios = max(needed, min(needed + _ADVISED_SPARE_SCENARIOS, question.affordable))
        yield Recommendation(
            {"terms": terms, "criterion": criterion, "scenarios": scenarios},
            f"An optimal design estimates the {estimated} in close to the fewest scenarios, for "
            "any types of factor and any constraints.",
            rank,
        )

    def resolve(self, study: Study, limits: Limits) -> Self:
        if study.constraints:
            limits.check("max_constrained_factors", len(study.space), ("constraints",))
        return super().resolve(study, limits)

    def with_defaults(self, study: Study) -> Self:
        terms = self._terms(study)
        check_work(self.scenarios or 1, len(study.space), self._width(study), self.starts or 1)
        problem = Problem(study, terms, self.scenarios or 0)
        earlier = self._listed(study)
        earlier = earlier[problem.is_usable(earlier)]
        needed = problem.unknown_directions(problem.root_of(earlier)).shape[1]
        size = self.scenarios or _default_size(problem, needed)
        check_work(size, len(study.space), problem.width, self.starts or 1)
        if size < needed and not self.augment:
            raise too_few_scenarios(size, problem.width, needed, suggest_augment=True)
        if self.repeats is False:
            _spaced_pool(problem, earlier, size, must=True)
        return self.model_copy(update={"scenarios": size})

    def size(self, study: Study) -> int:
        return self.scenarios or self.with_defaults(study).size(study)

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        is_plain = self.criterion != "G" and not (study.constraints or self.starts)
        return not is_plain or self.size(study) * len(study.space) > _MAX_QUICK_STEPS

    def suggested_fit(self, findings: Findings) -> PlainData | None:
        return {"kind": "polynomial", "terms": self.terms}

    def step(self, study: Study, history: History, state: PlainData, demand: int) -> Step:
        try:
            return super().step(study, history, state, demand)
        except InputError as error:
            return Step(state=state, blocked=str(error))

    def build(self, study: Study) -> Design:
        return self.extend(study, np.empty((0, len(study.space))))

    def extend(self, study: Study, existing: Floats) -> Design:
        return self.lay_out(study, History(), existing)

    def lay_out(self, study: Study, history: History, existing: Floats) -> Design:
        size = self.size(study) - len(existing)
        problem = Problem(study, self._terms(study), self.size(study))
        outside = self._outside_points(study, history, existing)
        usable = outside[problem.is_usable(outside)]
        is_wasteful = len(history) > len(existing) or (len(existing) and not study.replication)
        avoids_repeats = bool(is_wasteful) if self.repeats is None else not self.repeats
        new = self._search(study, problem, np.vstack([usable, existing]), size, avoids_repeats)

        points = np.vstack([existing, new[np.lexsort(new.T)]])
        properties, warnings = measure(study.space, points)
        properties = properties.model_copy(
            update={"optimality": optimality(problem, usable, points)}
        )
        if far := len(outside) - len(usable):
            warnings.append(
                f"The design ignores {plural(far, 'earlier scenario')} far outside the region."
            )
        return Design(points, properties, _repeat_warnings(study, usable, points) + warnings)

    def _search(
        self, study: Study, problem: Problem, earlier: Floats, size: int, avoids_repeats: bool
    ) -> Floats:
        root = problem.root_of(earlier)
        if size < (needed := problem.unknown_directions(root).shape[1]):
            raise too_few_scenarios(size, problem.width, needed, suggest_augment=False)
        spacing, pool = None, np.unique(problem.sample, axis=0)
        if avoids_repeats:
            spacing, pool = _spaced_pool(problem, earlier, size, False) or (spacing, pool)
        effort = Effort.of(size, len(study.space), problem.width)
        rng = generator(study.seed, "optimal", len(earlier))
        search = Search(Exchange(problem, root, spacing), self.criterion, effort, rng)
        return search.run(pool, size, self.starts or effort.starts)

    def _width(self, study: Study) -> int:
        return count_columns(study.space, self.terms, self.intercept)

    def _terms(self, study: Study) -> list[Term]:
        try:
            check_width(self._width(study))
            terms = expand_terms(study.space, self.terms, self.intercept)
            check_powers(study.space, terms)
        except InputError as error:
            raise error.within("design") from None
        return terms

    def _listed(self, study: Study) -> Floats:
        points = []
        for position, inputs in enumerate(self.existing):
            try:
                points.append(study.parse(inputs))
            except InputError as error:
                raise error.within("design", "existing", position) from None
        return np.array(points, dtype=float).reshape(-1, len(study.space))

    def _outside_points(self, study: Study, history: History, own: Floats) -> Floats:
        """The `existing` points, and other observations than `own` that serve every response."""
        listed = self._listed(study)
        known = set(map(point_key, np.vstack([listed, own])))
        observed = [
            each for each in history if each.key not in known and each.may_give(study.output_names)
        ]
        return np.vstack([listed, points_of(observed, len(study.space))])


def _default_size(problem: Problem, needed: int) -> int:
    """Spare scenarios test the fit, and a multiple of four lets two-level factors be orthogonal."""
    size = needed + _SPARE_SCENARIOS + -needed % 4
    return min(size, len(np.unique(problem.sample, axis=0)))


def _spaced_pool(
    problem: Problem, earlier: Floats, size: int, must: bool
) -> tuple[Spacing, Floats] | None:
    """The rule that keeps points apart and the points that it allows, if there are enough."""
    spacing = Spacing(problem.space, problem.sample, earlier, size)
    pool = np.unique(problem.sample[spacing.is_new(problem.sample)], axis=0)
    if len(pool) >= size:
        return spacing, pool
    if must:
        raise InputError(
            f"The region has room for only {plural(len(pool), 'new scenario')}, not {size:,}. "
            "Ask for no more than that, or allow `repeats`.",
            ("design", "scenarios"),
        )
    return None


def _repeat_warnings(study: Study, earlier: Floats, points: Floats) -> list[str]:
    fresh = set(map(point_key, points)) - set(map(point_key, earlier))
    if len(fresh) == len(points) or study.replication:
        return []
    return [
        f"The design's {len(points):,} rows hold {plural(len(fresh), 'different new scenario')}, "
        "and its measures count every row. An experiment without `replication` runs each only "
        "once; for a deterministic simulator, set `repeats` to false."
    ]
