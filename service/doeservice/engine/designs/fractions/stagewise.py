"""One experiment that grows from main effects to a quadratic: Kleijnen (2004), §3."""

from typing import ClassVar, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.schema import Floats, Integers, PlainData
from doeservice.engine.designs.base import Design, DesignFindings, OneShotDesign
from doeservice.engine.designs.fractions.axial_points import (
    AxialNumber,
    AxialPoints,
    AxialRule,
    axial_distance_of,
)
from doeservice.engine.designs.fractions.fractional_factorial import MAX_QUICK_VALUES
from doeservice.engine.designs.fractions.tables import NESTED
from doeservice.engine.designs.structure.regular import signs_of
from doeservice.engine.designs.two_level import CenterPoints, check_two_levels, two_level_design
from doeservice.engine.history import History
from doeservice.engine.method import Findings
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

Stage: TypeAlias = Literal["resolution_3", "foldover", "resolution_5", "central_composite"]
STAGES: tuple[Stage, ...] = get_args(Stage)

_ESTIMATES: dict[Stage, str] = {
    "resolution_3": "main effects, if there are no interactions",
    "foldover": "main effects, clear of two-factor interactions",
    "resolution_5": "main effects and all two-factor interactions",
    "central_composite": "main effects, two-factor interactions and squares",
}


class StagewiseFindings(DesignFindings):
    """How far the present stage has been run, and what the next one would take."""

    next_stage: Stage | None = Field(description="The next stage that adds scenarios, if any.")
    next_scenarios: int | None = Field(description="How many it adds.")


class Stagewise(OneShotDesign):
    """Start with a small fraction, and add to it only if its metamodel proves too simple.

    Every stage contains the one before, so no scenario is run twice.
    """

    budget_option: ClassVar[str | None] = "stage"
    findings_type: ClassVar[type[Findings]] = StagewiseFindings

    method: Literal["stagewise"] = Field(
        default="stagewise", description="The design method.", examples=["stagewise"]
    )
    stage: Stage = Field(
        default="resolution_3",
        description=(
            "How far to go; raise it later to go on. `resolution_3` estimates main effects, "
            "`foldover` clears them of two-factor interactions, `resolution_5` estimates those "
            "too, and `central_composite` adds the squares."
        ),
        examples=["resolution_3"],
    )
    axial_distance: AxialRule | AxialNumber = Field(
        default="face_centered",
        description="For the last stage, as in `central_composite`. Above 1, see `beyond_bounds`.",
        examples=["face_centered"],
    )
    beyond_bounds: bool = Field(
        default=False,
        description=(
            "Allow axial points outside low and high. The earlier stages are at the bounds, so "
            "an axial distance above 1 needs this."
        ),
        examples=[False],
    )
    center_points: CenterPoints = Field(
        default=1, description="The centre points of the last stage."
    )

    def with_defaults(self, study: Study) -> Self:
        space = study.space
        check_two_levels(space, self.method)
        # These options cannot be changed later, so the last stage is checked from the start.
        if _nesting(len(space)) and (space.level_counts > 2).any():
            self._axial_points(space)
        return self

    def size(self, study: Study) -> int:
        return self._size_at(self.stage, study.space)

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        size = self.size(study)
        is_large = size * len(study.space) > MAX_QUICK_VALUES
        return is_large and scenario_count <= size - self.center_points

    def build(self, study: Study) -> Design:
        space = study.space
        core = signs_of(np.arange(_core_size(self.stage, len(space))), _masks(len(space)))
        if self.stage == "central_composite":
            return self._axial_points(space).around(study, core)
        return two_level_design(study, core)

    def extend(self, study: Study, existing: Floats) -> Design:
        # The rows of each stage start with those of the one before.
        return self.build(study)

    def summarize(self, study: Study, history: History, state: PlainData) -> StagewiseFindings:
        found, space = super().summarize(study, history, state), study.space
        sizes = self._sizes(space)
        size = sizes[self.stage]
        reached = [stage for stage in sizes if sizes[stage] == size][-1]
        following = next((stage for stage in sizes if sizes[stage] > size), None)
        added = sizes[following] - size if following else None

        finding = f"{found.finding} The stage {self.stage} can estimate {_ESTIMATES[reached]}."
        if following and added:
            finding += (
                f" To go on, raise `stage` to {following}: with {plural(added, 'scenario')} more, "
                f"it estimates {_ESTIMATES[following]}."
            )
        else:
            finding += " No later stage adds to that for these factors."
        return StagewiseFindings(
            finding=finding,
            warnings=found.warnings,
            properties=found.properties,
            lost_scenarios=found.lost_scenarios,
            next_stage=following,
            next_scenarios=added,
        )

    def _sizes(self, space: Space) -> dict[Stage, int]:
        """The size of each stage that these factors allow."""
        stages = STAGES if (space.level_counts > 2).any() else STAGES[:3]
        stages = stages if _nesting(len(space)) else STAGES[:2]
        return {stage: self._size_at(stage, space) for stage in stages}

    def _size_at(self, stage: Stage, space: Space) -> int:
        core_size = _core_size(stage, len(space))
        return core_size + (self._axial_points(space).size if stage == "central_composite" else 0)

    def _axial_points(self, space: Space) -> AxialPoints:
        core_size = _core_size("resolution_5", len(space))
        distance = axial_distance_of(self.axial_distance, space, core_size, self.center_points)
        if distance > 1 + 1e-12 and not self.beyond_bounds:
            raise InputError(
                f"An axial distance of {distance:.4g} lies outside the bounds, where the earlier "
                "stages are. Set beyond_bounds, or ask for face_centered.",
                ("design", "axial_distance"),
            )
        return AxialPoints(space, distance, self.beyond_bounds, self.center_points)


def _core_size(stage: Stage, factor_count: int) -> int:
    if stage == "resolution_3":
        return 1 << factor_count.bit_length()
    if stage == "foldover":
        return 2 << (factor_count - 1).bit_length()
    if key := _nesting(factor_count):
        return 2 << sum(key)
    raise InputError(
        f"The stages after foldover take up to {max(map(len, NESTED.values()))} factors, not "
        f"{factor_count:,}. Follow up on the important ones in an experiment of their own.",
        ("design", "stage"),
    )


def _nesting(factor_count: int) -> tuple[int, int] | None:
    """The key of the smallest entry of `NESTED` that holds so many factors."""
    bits = (factor_count - 1).bit_length()
    keys = (key for key in NESTED if key[0] == bits and len(NESTED[key]) >= factor_count)
    return min(keys, default=None)


def _masks(factor_count: int) -> Integers:
    """Columns (k,) whose lowest bits make the first stage, and whose next bit mirrors it."""
    bits, key = (factor_count - 1).bit_length(), _nesting(factor_count)
    columns = np.array(NESTED[key][:factor_count]) if key else np.arange(factor_count)
    low, high = columns % (1 << bits), columns >> bits
    # Zero would be a constant column. If it cannot be avoided, the first stage has the mirror.
    if (unused := np.setdiff1d(np.arange(1 << bits), low)).size:
        low ^= unused[0]
    masks: Integers = low | 1 << bits | high << (bits + 1)
    return masks
