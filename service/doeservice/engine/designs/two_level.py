"""Factor checks, centre points and warnings for two-level designs and those built on them."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, listing, plural
from doeservice.engine.core.schema import CountOrZero, Floats
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.measuring import measure
from doeservice.engine.designs.structure.regular import signs_of
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

# Declare the option as ``center_points: CenterPoints = 0``.
CenterPoints = Annotated[
    CountOrZero,
    Field(
        description=(
            "Scenarios to add at the centre, to detect curvature. An integer factor takes the "
            "value nearest its middle, and a factor with only two values takes them in turn."
        ),
        examples=[1],
    ),
]


def check_two_levels(space: Space, method: str, center_points: int = 0) -> None:
    """Refuse factors that `method` cannot set to low and high, and impossible centre points."""
    if too_many := np.flatnonzero(space.is_unordered).tolist():
        factor = space.factors[too_many[0]]
        raise InputError(
            f"{method} takes categorical factors with two levels, but {factor.name!r} has "
            f"{len(factor.levels or ()):,}. Keep two of them, or use full_factorial or optimal.",
            ("factors", too_many[0], "levels"),
        )
    if center_points and (space.level_counts == 2).all():
        raise InputError(
            "Every factor has only two values, so there is no centre. Set center_points to 0.",
            ("design", "center_points"),
        )


def center_rows(space: Space, count: int) -> Floats:
    """Coded centre points (count, k).

    Factors with two values have no centre. They go through a two-level design in which every
    second row mirrors the one before, so that an even count is balanced.
    """
    rows, has_no_center = np.zeros((count, len(space))), space.level_counts == 2
    masks = 2 * np.arange(has_no_center.sum()) + 1
    rows[:, has_no_center] = -signs_of(np.arange(count), masks)
    return rows


def two_level_design(study: Study, coded: Floats, center_points: int = 0) -> Design:
    """The design with the rows `coded` (n, k) of ±1, and then the centre points."""
    space = study.space
    points = space.from_coded(np.vstack([coded, center_rows(space, center_points)]))
    return measured_design(study, points, has_center=center_points > 0)


def measured_design(
    study: Study, points: Floats, *, has_center: bool, notes: Sequence[str] = ()
) -> Design:
    """A fixed pattern of points (n, k), with the warnings that any can have and its own `notes`."""
    properties, unmeasured = measure(study.space, points)
    warnings = off_center_warnings(study.space) if has_center else []
    warnings += run_once_warnings(study, len(points), properties.distinct_scenarios)
    return Design(points, properties, [*warnings, *notes, *unmeasured])


def off_center_warnings(space: Space) -> list[str]:
    """What to tell a user whose discrete factors have no value in the middle."""
    offsets = space.to_coded(space.center())
    is_off = space.is_discrete & (space.level_counts > 2) & (np.abs(offsets) > 1e-9)
    if not is_off.any():
        return []
    names = listing(space.names[column] for column in np.flatnonzero(is_off))
    kind = "allowed value" if space.is_ordered[is_off].any() else "whole number"
    return [f"No {kind} lies at the centre of {names}, so the nearest one stands for it."]


def run_once_warnings(study: Study, size: int, distinct: int) -> list[str]:
    """What to tell a user whose design repeats points on purpose, but has no `replication`."""
    if distinct == size or study.replication:
        return []
    return [
        f"The design's {size:,} rows hold {plural(distinct, 'different scenario')}. "
        "An experiment without `replication` runs each only once."
    ]
