"""Sample points and vertices of a constrained region, as candidates for an optimal design."""

import numpy as np

from doeservice.engine.core.schema import Floats, Integers
from doeservice.engine.sampling.marginals import Marginal
from doeservice.engine.sampling.projection import solve_dependent
from doeservice.engine.study.constraints import Region

_DRAWS_PER_POINT = 8
_MIN_SWEEPS = 3
_MAX_SWEEPS = 40
_MAX_WALK_PRODUCTS = 10**8
_DIFFERENCE_STEPS_PER_SWEEP = 3
_MAX_VERTEX_WALKS = 256
_MAX_WALK_VALUES = 10**6
_ROUNDING = 1e-11


def constrained_factors(region: Region) -> Integers:
    return np.flatnonzero(region.is_constrained_factor)


def feasible_range(region: Region, points: Floats, factor: int) -> tuple[Floats, Floats]:
    """How low and how high (...,) one factor of feasible points (..., k) can go on its own."""
    space, slopes = region.space, region.matrix[:, factor]
    others = region.matrix[slopes != 0].copy()
    others[:, factor] = 0
    with np.errstate(over="ignore"):
        ends = (region.limits[slopes != 0] - points @ others.T) / slopes[slopes != 0]
    is_upper = slopes[slopes != 0] > 0
    low = ends[..., ~is_upper].max(axis=-1, initial=space.low[factor])
    high = ends[..., is_upper].min(axis=-1, initial=space.high[factor])
    if space.is_discrete[factor]:
        grid = space.factors[factor].grid
        low, high = grid.ceil(low, _ROUNDING), grid.floor(high, _ROUNDING)
    return np.minimum(low, points[..., factor]), np.maximum(high, points[..., factor])


def sample(region: Region, count: int, rng: np.random.Generator) -> Floats:
    """Feasible points (count, k), uniform in coded units, or nearly so if the region is small."""
    space, factors = region.space, constrained_factors(region)

    def draw() -> Floats:
        strata = rng.permuted(np.tile(np.arange(count), (len(space), 1)), axis=1).T
        return space.from_unit((strata + rng.random(strata.shape)) / count)

    points = draw()
    if not len(factors):
        return points
    found = region.inner_point()[None]
    for _ in range(_DRAWS_PER_POINT):
        drawn = draw()
        found = np.vstack([found, drawn[region.contains(drawn)]])
        if len(found) > count:
            return found[1 : count + 1]
    points[:, factors] = found[np.arange(count) % len(found)][:, factors]
    work = count * len(factors) * (len(space) + 4 * len(region.limits)) // 4
    # The more different points a walk starts from, the sooner it forgets them.
    sweeps = min(_MAX_WALK_PRODUCTS // work, count // len(found), _MAX_SWEEPS)
    for _ in range(max(sweeps, _MIN_SWEEPS)):
        _gibbs_sweep(region, points, rng)
        for _ in range(_DIFFERENCE_STEPS_PER_SWEEP):
            _difference_step(region, points, rng)
    return points[region.contains(points)]


def vertices(region: Region, points: Floats, rng: np.random.Generator) -> Floats:
    """Different feasible points (m, k) whose continuous constrained factors are at a vertex.

    From each of some `points`, walk in a random direction up to a face, then on within that face.
    """
    space = region.space
    free = np.flatnonzero(region.is_constrained_factor & ~space.is_discrete)
    count = min(_MAX_VERTEX_WALKS, _MAX_WALK_VALUES // max(len(free), 1) ** 2)
    starts, widths = points[:count], (space.high - space.low)[free]
    faces = np.vstack([region.matrix, np.eye(len(space))[free], -np.eye(len(space))[free]])
    limits = np.concatenate([region.limits, space.high[free], -space.low[free]])
    normals = faces[:, free] * widths
    lengths = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
    normals /= lengths[:, None]

    walkers = starts.copy()
    along = region.equalities.projector((space.high - space.low) * ~space.is_discrete)
    projections = np.tile(along[np.ix_(free, free)], (len(starts), 1, 1))
    for _ in range(region.equalities.is_free[free].sum()):
        directions = _projected(projections, rng.normal(size=(len(starts), len(free))))
        speeds, room = directions @ normals.T, np.maximum(limits - walkers @ faces.T, 0)
        times = np.divide(room, speeds * lengths, np.full(room.shape, np.inf), where=speeds > 1e-9)
        walkers[:, free] += times.min(axis=1, keepdims=True) * directions * widths
        reached = _projected(projections, normals[times.argmin(axis=1)])
        projections -= reached[:, :, None] * reached[:, None, :]

    for bound in (space.low, space.high):
        is_near = np.abs(walkers - bound) < _ROUNDING * (space.high - space.low)
        walkers = np.where(is_near, bound, walkers)
    walkers = solve_dependent(region, np.clip(walkers, space.low, space.high))
    # Rounding leaves some just outside. Those step back a little, and are used only if need be.
    is_inside = region.contains(walkers)
    stepped_back = walkers + _ROUNDING * (starts - walkers)
    found = np.vstack([walkers[is_inside], stepped_back[region.contains(stepped_back)]])
    cells = space.to_coded(found)[:, constrained_factors(region)].round(7)
    return found[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _gibbs_sweep(region: Region, points: Floats, rng: np.random.Generator) -> None:
    """Draw each constrained factor afresh from its feasible range (Gibbs sampling), in place."""
    space = region.space
    for factor in constrained_factors(region).tolist():
        low, high = feasible_range(region, points, factor)
        if space.is_ordered[factor]:
            points[:, factor] = Marginal(space.factors[factor], None).draw(low, high, rng)
            continue
        margin, shares = 0.5 * space.is_discrete[factor], rng.random(len(points))
        if space.is_log[factor]:
            values = (low - margin) ** (1 - shares) * (high + margin) ** shares
        else:
            values = (low - margin) * (1 - shares) + (high + margin) * shares
        points[:, factor] = np.clip(np.round(values) if margin else values, low, high)


def _difference_step(region: Region, points: Floats, rng: np.random.Generator) -> None:
    """Step by the difference of two other points, in place, which follows a thin slanted region."""
    space, factors = region.space, constrained_factors(region)
    positions = space.to_positions(points)
    first, second = (positions[rng.permutation(len(points))][:, factors] for _ in range(2))
    steps = (first - second) * rng.uniform(0, 3 / np.sqrt(len(factors)), (len(points), 1))
    positions[:, factors] += np.where(space.is_discrete[factors], np.round(steps), steps)
    moved = space.from_positions(positions)
    is_exact = (space.to_positions(moved) == positions).all(axis=1)
    rows = np.flatnonzero(is_exact & space.contains(moved) & region.contains(moved))
    # Metropolis' rule, for a density that is flat in the logarithm.
    is_log = space.is_log & ~space.has_equal_shares
    before, after = (np.log(each[rows][:, is_log]) for each in (points, moved))
    odds = (before - after).sum(axis=1)
    rows = rows[-rng.exponential(size=len(rows)) < odds]
    points[rows] = moved[rows]


def _projected(projections: Floats, vectors: Floats) -> Floats:
    """Each of the vectors (m, c) under its own projection (m, c, c), scaled to length 1."""
    vectors = np.vecdot(projections, vectors[:, None])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
