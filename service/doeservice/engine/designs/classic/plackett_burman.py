"""The orthogonal main-effect designs of Plackett and Burman (1946); see Kleijnen (1997), §4.2."""

from collections.abc import Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Count
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.matrices.hadamard import hadamard, next_hadamard_order
from doeservice.engine.designs.screening import ScreeningDesign
from doeservice.engine.designs.two_level import CenterPoints, check_two_levels, two_level_design
from doeservice.engine.recommendation import Question, Recommendation
from doeservice.engine.study import Study

# The whole square matrix is built, however few of its columns are used.
_MAX_SCENARIOS = 4_096
_MAX_QUICK_SCENARIOS = 200


class PlackettBurman(ScreeningDesign):
    """Estimate k main effects as precisely as possible, in at most k + 4 two-level scenarios.

    Interactions bias the estimates, unless the design is folded over.
    """

    proper_name: ClassVar[str | None] = "Plackett-Burman"

    method: Literal["plackett_burman"] = Field(
        default="plackett_burman", description="The design method.", examples=["plackett_burman"]
    )
    scenarios: Count | None = Field(
        default=None,
        description=(
            "A multiple of four above the number of factors, before any foldover and centre "
            "points. By default it is the smallest. Above 184, some sizes cannot be constructed, "
            "and the next larger one is used."
        ),
        examples=[12],
    )
    foldover: bool = Field(
        default=False,
        description=(
            "Add the mirror image of every scenario, which frees the main effects from two-factor "
            "interactions."
        ),
        examples=[False],
    )
    center_points: CenterPoints = 0

    @classmethod
    def recommend(cls, question: Question) -> Iterator[Recommendation]:
        if question.goal not in ("screening", "main_effects"):
            return
        rank = 4 if question.goal == "screening" else 1
        yield Recommendation(
            {"foldover": True},
            "A folded-over Plackett-Burman design estimates all main effects independently, and "
            "free of two-factor interactions.",
            rank,
        )
        yield Recommendation(
            {},
            "A Plackett-Burman design estimates all main effects independently in the fewest "
            "scenarios. Interactions, if there are any, bias them.",
            rank,
        )

    def with_defaults(self, study: Study) -> Self:
        check_two_levels(study.space, self.method, self.center_points)
        min_size, wanted = _min_size(study), self._wanted(study)
        max_size = max(min_size, _MAX_SCENARIOS)
        if wanted % 4 or not min_size <= wanted <= max_size:
            nearest = min(max(wanted + -wanted % 4, min_size), max_size)
            raise InputError(
                f"For {plural(len(study.space), 'factor')}, a Plackett-Burman design has a "
                f"multiple of four scenarios from {min_size:,} to {max_size:,}. Use {nearest:,}, "
                f"or else {'supersaturated' if wanted <= len(study.space) else 'optimal'}.",
                ("design", "scenarios"),
            )
        return self.model_copy(update={"scenarios": wanted})

    def size(self, study: Study) -> int:
        return next_hadamard_order(self._wanted(study)) * (1 + self.foldover) + self.center_points

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return self.size(study) > _MAX_QUICK_SCENARIOS

    def build(self, study: Study) -> Design:
        wanted = self._wanted(study)
        order = next_hadamard_order(wanted)
        # With the signs turned, the first scenario has every factor low.
        coded = -hadamard(order)[:, 1 : len(study.space) + 1].astype(float)
        if self.foldover:
            coded = np.vstack([coded, -coded])
        design = two_level_design(study, coded, self.center_points)
        if order == wanted:
            return design
        note = f"There is no construction here for {wanted:,} scenarios, so {order:,} are used."
        return design.with_warnings(note)

    def _wanted(self, study: Study) -> int:
        return self.scenarios or _min_size(study)


def _min_size(study: Study) -> int:
    return len(study.space) // 4 * 4 + 4
