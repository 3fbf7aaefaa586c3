"""The covering radius: how far a feasible point can be from its nearest scenario."""

from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.distances import distance_of, unit_cube
from doeservice.engine.sampling.cells import feasible_cells
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.space import Space

_MAX_CONTINUOUS_FACTORS = 5
_MAX_LEVEL_COMBINATIONS = 64
# The limit on points × 4^factors, which is about the number of vertices of their Voronoi cells.
_MAX_CORNERS = 600_000
_MAX_PAIRS = 50_000_000
# Gives an inside to a slice that is a single face or point.
_WIDENING = 1e-8


class _Slice(NamedTuple):
    """The region at one combination of levels, in the c continuous factors scaled to [0, 1]."""

    origin: Floats  # (1, k) in the unit cube: the levels, and 0 for the continuous factors
    faces: Floats  # (f, c)
    limits: Floats  # (f,)
    center: Floats  # (c,), strictly inside


class FarthestPointFinder:
    """Finds the feasible point farthest from a design of `size` points, where that is quick."""

    def __init__(self, region: Region, size: int) -> None:
        self._space = region.space
        self._cells = feasible_cells(region)
        if self._cells is not None and len(self._cells) * size > _MAX_PAIRS:
            self._cells = None
        self.slices = _slices(region) if _can_slice(region, size) else []

    def candidates(self, unit: Floats) -> Floats | None:
        """Points (h, k) in the unit cube that include the farthest from the design (n, k).

        They are all the points of a grid, or else the vertices of the Voronoi cells in each slice.
        """
        if self._cells is not None:
            return unit_cube(self._space, self._cells)
        try:
            found = [_corners(self._space, each, unit) for each in self.slices]
        except scipy.spatial.QhullError:
            return None
        return np.vstack(found) if found else None


def covering_radius(region: Region, points: Floats) -> float | None:
    """The exact radius for points (n, k), in the unit cube; None if that would take too long."""
    unit = unit_cube(region.space, points)
    if (candidates := FarthestPointFinder(region, len(points)).candidates(unit)) is None:
        return None
    return float(np.sqrt(distance_of(region.space).to_nearest(candidates, unit).max()))


def _can_slice(region: Region, size: int) -> bool:
    space, continuous = region.space, ~region.space.is_discrete
    combinations = prod(space.level_counts[space.is_discrete].tolist())
    return bool(
        0 < continuous.sum() <= _MAX_CONTINUOUS_FACTORS
        and combinations <= _MAX_LEVEL_COMBINATIONS
        and combinations * size * 4 ** continuous.sum() <= _MAX_CORNERS
        # On a log scale the faces of the region are curved.
        and not region.matrix[:, continuous & space.is_log].any()
    )


def _slices(region: Region) -> list[_Slice]:
    space, slices = region.space, []
    for levels in product(*map(range, space.level_counts[space.is_discrete].astype(int).tolist())):
        steps = np.zeros(len(space))
        steps[space.is_discrete] = levels
        slices.append(_slice(region, space.shifted(space.low, steps)))
    return [each for each in slices if each is not None]


def _corners(space: Space, part: _Slice, unit: Floats) -> Floats:
    """The corners (h, k) of the Voronoi cells of points (n, k) within a slice.

    With z = max over the points p of 2p·x - |p|², the squared distance from x to the nearest point
    is |x|² - z. So the cells' corners are the lower corners of a polytope in (x, z).
    """
    continuous, width = ~space.is_discrete, len(part.center)
    # This is |p|² plus the levels' part of the squared distance.
    lengths = distance_of(space).between(part.origin, unit)[0]
    ceiling = 2.0 * width + 2
    halfspaces = np.vstack(
        [
            np.column_stack([2 * unit[:, continuous], -np.ones(len(unit)), -lengths]),
            np.column_stack([part.faces, np.zeros(len(part.faces)), -part.limits]),
            [*np.zeros(width), 1, -ceiling],
        ]
    )
    corners = scipy.spatial.HalfspaceIntersection(
        halfspaces, np.append(part.center, ceiling - 1)
    ).intersections
    candidates = np.repeat(part.origin, len(corners), axis=0)
    candidates[:, continuous] = corners[:, :-1].clip(0, 1)
    return candidates


def _slice(region: Region, origin: Floats) -> _Slice | None:
    """The one with the levels of `origin` (k,), whose other factors are at low; None if empty."""
    space, continuous = region.space, ~region.space.is_discrete
    width = int(continuous.sum())
    matrix = (region.matrix * (space.high - space.low))[:, continuous]
    sizes = np.abs(matrix).max(axis=1)
    cuts, slack = sizes > 0, region.limits - region.matrix @ origin
    if (slack < -1e-12 * (np.abs(region.matrix) @ np.abs(origin)))[~cuts].any():
        return None
    faces = np.vstack([matrix[cuts] / sizes[cuts, None], np.eye(width), -np.eye(width)])
    # A face that is far outside the cube may as well be just outside it.
    limits = np.concatenate([slack[cuts] / sizes[cuts], np.ones(width), np.zeros(width)])
    limits = limits.clip(-width - 1, width + 1) + _WIDENING * cuts.any()
    center = np.full(width, 0.5)
    if (limits - faces @ center).min() > 0.1:
        return _Slice(unit_cube(space, origin[None]), faces, limits, center)
    ball = scipy.optimize.linprog(
        np.append(np.zeros(width), -1),
        A_ub=np.column_stack([faces, np.linalg.norm(faces, axis=1)]),
        b_ub=limits,
        bounds=(None, None),
    )
    if ball.x is None or ball.x[-1] <= 0:
        return None
    return _Slice(unit_cube(space, origin[None]), faces, limits, np.asarray(ball.x[:-1], float))
