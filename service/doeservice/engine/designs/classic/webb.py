"""Resolution IV designs in 2k scenarios, as in Webb (1968); see Kleijnen (1997), §4.3."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.randomness import generator
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.matrices.hadamard import next_hadamard_order
from doeservice.engine.designs.matrices.weighing import weighing_matrix
from doeservice.engine.designs.screening import ScreeningDesign
from doeservice.engine.designs.two_level import CenterPoints, check_two_levels, two_level_design
from doeservice.engine.study import Study

_MAX_QUICK_FACTORS = 20


class Webb(ScreeningDesign):
    """Estimate k main effects free of two-factor interactions, in only 2k two-level scenarios.

    The design is orthogonal only if k is 1, 2 or a multiple of four.
    """

    method: Literal["webb"] = Field(
        default="webb", description="The design method.", examples=["webb"]
    )
    center_points: CenterPoints = 0

    def with_defaults(self, study: Study) -> Self:
        check_two_levels(study.space, self.method, self.center_points)
        return self

    def size(self, study: Study) -> int:
        return 2 * len(study.space) + self.center_points

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return len(study.space) > _MAX_QUICK_FACTORS

    def build(self, study: Study) -> Design:
        factor_count = len(study.space)
        # The seed is fixed, so that each number of factors always has the same design.
        half = weighing_matrix(factor_count, generator(0, "webb", factor_count))
        design = two_level_design(study, np.vstack([half, -half]), self.center_points)
        inflation = factor_count * (np.linalg.inv(half) ** 2).sum(axis=1).max()
        if inflation < 1 + 1e-9:
            return design
        note = (
            f"With {factor_count:,} factors the design is not orthogonal: a main effect has up to "
            f"{inflation:.3g} times the variance that it has in an orthogonal design. "
            "plackett_burman with foldover is orthogonal, in "
            f"{2 * next_hadamard_order(factor_count + 1):,} scenarios."
        )
        return design.with_warnings(note)
