"""The saturated resolution V designs of Rechtschaffner (1967); see Kleijnen (1997), §4.4."""

from math import comb
from typing import Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.designs.base import Design, OneShotDesign
from doeservice.engine.designs.two_level import CenterPoints, check_two_levels, two_level_design
from doeservice.engine.study import Study

_MAX_EFFICIENT_FACTORS = 7
_MAX_QUICK_FACTORS = 20


class Rechtschaffner(OneShotDesign):
    """Estimate all main effects and two-factor interactions, with one scenario for each.

    No degrees of freedom are left to test the fit, unless there are centre points.
    """

    method: Literal["rechtschaffner"] = Field(
        default="rechtschaffner", description="The design method.", examples=["rechtschaffner"]
    )
    center_points: CenterPoints = 0

    def with_defaults(self, study: Study) -> Self:
        check_two_levels(study.space, self.method, self.center_points)
        return self

    def size(self, study: Study) -> int:
        return 1 + len(study.space) + comb(len(study.space), 2) + self.center_points

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        return len(study.space) > _MAX_QUICK_FACTORS

    def build(self, study: Study) -> Design:
        """No factor high, then all but one high, then each pair high."""
        factor_count = len(study.space)
        alone = np.eye(factor_count, dtype=bool)
        first, second = np.triu_indices(factor_count, 1)
        # With three factors "all but one" is a pair, so there each is high alone.
        singles = alone if factor_count <= 3 else ~alone
        is_high = np.vstack([np.zeros(factor_count, bool), singles, alone[first] | alone[second]])
        design = two_level_design(study, np.where(is_high, 1.0, -1.0), self.center_points)
        if factor_count <= _MAX_EFFICIENT_FACTORS:
            return design
        note = (
            f"Past {_MAX_EFFICIENT_FACTORS} factors this design is far from orthogonal. If the "
            "simulator is noisy, optimal with the terms `interactions` is more precise."
        )
        return design.with_warnings(note)
