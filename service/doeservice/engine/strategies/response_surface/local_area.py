"""The neighbourhood in which a polynomial is fitted, and its local units."""

from functools import cached_property

import numpy as np

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.study import Study

# An observation may lie anywhere, and its distance is raised to the sixth power.
_MAX_LOCAL_DISTANCE = 1e6
_ROUNDING = 1e-9
# Scenarios in a box this many times as wide still count for a quadratic in the area.
NEARBY_STRETCH = 1.5


class LocalArea:
    """A box around a point. Local units are 0 there, and ±1 at `radius` coded units from it.

    A discrete factor's half-width is at least one level.
    """

    def __init__(self, study: Study, centre: Floats, radius: float) -> None:
        self.study, self.space = study, study.space
        self.centre, self.radius = centre, radius
        self.coded_centre = self.space.to_coded(centre)
        neighbour = self.space.shifted(centre, np.where(centre > self.space.low, -1, 1))
        level = np.abs(self.space.to_coded(neighbour) - self.coded_centre)
        if self.space.is_ordered.any():
            # Listed values may have their wider gap above the centre.
            above = self.space.to_coded(self.space.shifted(centre, self.space.is_ordered * 1.0))
            level = np.maximum(level, above - self.coded_centre)
        self.widths: Floats = np.maximum(radius, level)
        # The distance from the centre to a corner, in local units.
        self.corner_distance = float(np.sqrt(len(centre)))

    def to_local(self, points: Floats) -> Floats:
        local = (self.space.to_coded(points) - self.coded_centre) / self.widths
        return local.clip(-_MAX_LOCAL_DISTANCE, _MAX_LOCAL_DISTANCE)

    def to_points(self, local: Floats) -> Floats:
        """Points (..., k) within the bounds, with discrete factors at their nearest level."""
        coded = self.coded_centre + local * self.widths
        points = self.space.from_coded(np.where(np.abs(coded) > 1 - 1e-13, np.sign(coded), coded))
        return np.where(local == 0, self.centre, points)

    def unrounded(self, local: Floats) -> tuple[Floats, Floats]:
        """A point (k,) with no regard for levels, and its derivatives by the local units."""
        space, is_log = self.space, self.space.is_log
        half_ranges = (space.high - space.low) / 2
        half_ranges[is_log] = (np.log(space.high[is_log]) - np.log(space.low[is_log])) / 2
        slopes = self.widths * half_ranges
        point = self.centre + slopes * local
        point[is_log] = np.exp(np.log(self.centre[is_log]) + (slopes * local)[is_log])
        return point, np.where(is_log, slopes * point, slopes)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The factors' bounds in local units."""
        return self.to_local(self.space.low), self.to_local(self.space.high)

    def design_points(self, design: Floats) -> Floats:
        """The points of a design (n, k) in [-1, 1]."""
        return self.make_feasible(self.to_points(self._middle + design))

    def make_feasible(self, points: Floats) -> Floats:
        """Points (n, k), with those that break a constraint moved inward until they meet it."""
        region, points = self.study.region, points.copy()
        for row in np.flatnonzero(~region.contains(points)):
            away = points[row] - self._anchor
            rates, room = region.matrix @ away, region.limits - region.matrix @ self._anchor
            share = np.min(room[rates > 0] / rates[rates > 0], initial=1.0)
            # Rounding to levels may cross the constraint again.
            tries = self._anchor + np.outer(share * np.linspace(1 - 1e-9, 0, 9), away)
            tries = self.space.rounded(tries)
            tries = np.vstack([tries.clip(self.space.low, self.space.high), self.centre])
            points[row] = tries[region.contains(tries).argmax()]
        return points

    def contains(self, points: Floats, stretch: float) -> Booleans:
        """Whether points (n, k) lie in the box, stretched by this factor."""
        offsets = np.abs(self.to_local(points) - self._middle)
        return np.asarray((offsets <= stretch + _ROUNDING).all(axis=-1))

    @cached_property
    def _middle(self) -> Floats:
        """At a bound the box moves in, so that a design stays whole."""
        low, high = self.bounds
        return np.where(high - low >= 2 - _ROUNDING, np.clip(0, low + 1, high - 1), 0.0)

    @cached_property
    def _anchor(self) -> Floats:
        """A point of the box that is clear of the constraints, on which the centre may lie."""
        inner = self.study.region.inner_point()
        is_involved = self.study.region.is_constrained_factor
        inward = np.where(is_involved, inner - self.centre, 0.0)
        _, slopes = self.unrounded(np.zeros(len(inner)))
        return self.centre + inward / max(2 * float(np.abs(inward / slopes).max()), 1.0)
