"""Definitive screening designs (Jones and Nachtsheim 2011).

A design consists of a conference matrix, its foldover and the centre (Xiao, Lin and Bai 2012).
"""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import WHOLE, Booleans, CountOrZero, Floats
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.matrices.hadamard import conference, next_conference_order
from doeservice.engine.designs.screening import ScreeningDesign
from doeservice.engine.designs.two_level import (
    check_two_levels,
    measured_design,
)
from doeservice.engine.recommendation import Question, Recommendation
from doeservice.engine.study import Study

_MAX_LISTED_FACTORS = 5
_MAX_QUICK_SCENARIOS = 200


class DefinitiveScreening(ScreeningDesign):
    """Estimate main effects free of all second-order effects, and each factor's curvature.

    It takes about 2k + 1 scenarios with three levels, and allows factors with two values.
    """

    method: Literal["definitive_screening"] = Field(
        default="definitive_screening",
        description="The design method.",
        examples=["definitive_screening"],
    )
    dummy_factors: Annotated[int, Field(ge=0, le=1_000), WHOLE] = Field(
        default=0,
        description=(
            "Build the design for this many more factors, and leave their columns out. Two of "
            "them add about four scenarios, which help to find second-order effects."
        ),
        examples=[2],
    )
    center_points: CountOrZero = Field(
        default=1,
        description=(
            "Scenarios at the centre; the squares need one. If some factors have only two "
            "values, each is a pair in which those factors mirror each other."
        ),
        examples=[1],
    )

    @classmethod
    def recommend(cls, question: Question) -> Iterator[Recommendation]:
        if question.goal == "curvature":
            yield Recommendation(
                {},
                "A definitive screening design gives every main effect, and curvature for the few "
                "factors that matter, but no full quadratic in all of them.",
                rank=3,
            )

    def with_defaults(self, study: Study) -> Self:
        check_two_levels(study.space, self.method)
        if (study.space.level_counts == 2).all():
            raise InputError(
                "A definitive screening design needs a factor with a value between low and high. "
                "Use webb, or plackett_burman with foldover.",
                ("factors",),
            )
        return self

    def size(self, study: Study) -> int:
        has_two_values = bool((study.space.level_counts == 2).any())
        return 2 * self._order(study) + self.center_points * (1 + has_two_values)

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return self.size(study) > _MAX_QUICK_SCENARIOS

    def build(self, study: Study) -> Design:
        space, order = study.space, self._order(study)
        has_two_values = space.level_counts == 2
        half = np.vstack([conference(order)[:, : len(space)], np.zeros(len(space))])
        if has_two_values.any():
            half = _without_zeros(half, has_two_values)
        pairs = np.stack([half, -half], axis=1)
        centers = np.tile(pairs[-1, : 1 + has_two_values.any()], (self.center_points, 1))
        points = space.from_coded(np.vstack([*pairs[:-1], centers]))

        notes = []
        if order > (wanted := len(space) + self.dummy_factors) + 1:
            notes.append(
                f"There is no conference matrix here of order {wanted + wanted % 2:,}, so the "
                f"design is cut from the one for {order:,} factors."
            )
        if not self.center_points and order == len(space):
            notes.append("Without a centre point, not all the squares can be estimated.")
        return measured_design(study, points, has_center=True, notes=notes)

    def _order(self, study: Study) -> int:
        return next_conference_order(len(study.space) + self.dummy_factors)


def _without_zeros(half: Floats, has_two_values: Booleans) -> Floats:
    """The half design (m + 1, k) with signs for both zeros of each factor that has two values.

    The mirror image keeps main effects clear of second-order effects whatever the signs are, so
    they are chosen for the largest determinant of X'X.
    """
    columns = np.flatnonzero(has_two_values)
    if len(columns) <= _MAX_LISTED_FACTORS:
        choices = [np.reshape(each, (2, -1)) for each in product((1, -1), repeat=2 * len(columns))]
    else:
        # In an antisymmetric matrix, equal signs on the diagonal keep these columns orthogonal.
        ones, turns = np.ones(len(columns)), np.resize([1, -1], len(columns))
        choices = [
            np.stack([diagonal, last]) for diagonal in (ones, turns) for last in (ones, turns)
        ]

    def filled(signs: Floats) -> Floats:
        matrix = half.copy()
        matrix[columns, columns], matrix[-1, columns] = signs
        return matrix

    return max(map(filled, choices), key=lambda each: np.linalg.slogdet(each.T @ each)[1].round(9))
