"""Random feasible points: from the factors' distributions, given that the constraints hold."""

from math import ceil

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Floats
from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.sampling.moves import Line, Swarm
from doeservice.engine.study import Study
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.space import Space

# Rejection draws this many values at a time, and goes on if that is quicker than chains would be.
_BATCH_VALUES = 100_000
_MAX_DRAWS_A_POINT = 300
_FREE_BATCHES = 10

_CHAINS = (64, 1_024)
# A sweep of few factors has few lines, so it takes more of them.
_FIRST_SWEEPS = 60
_FIRST_SWEEPS_TIMES_FACTORS = 500
_SWEEPS_BETWEEN = 5
# Past this share of a distribution, in either tail, its probabilities have too few digits.
_FARTHEST_TAIL = 1e-10
_ROUNDING = 1e-9


class Sampler:
    """Draws from a study's region. With `bounds_only`, every factor is uniform on its scale."""

    def __init__(self, study: Study, *, bounds_only: bool = False) -> None:
        self.space, self.region = study.space, study.region
        self.marginals = Marginals(study.space, bounds_only=bounds_only)
        self.is_bound = self.region.is_bound
        self._constraints = study.constraints
        self._bound = {each: self.marginals[each] for each in self.is_bound.nonzero()[0].tolist()}

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Feasible points (count, k).

        They are independent and exact where rejection is affordable. In a thinner region they
        come from Markov chains, whose distribution tends to the same.
        """
        return self.redraw(self.marginals.points(rng.random((count, len(self.space)))), rng)

    def redraw(self, points: Floats, rng: np.random.Generator) -> Floats:
        """The points (n, k), with new values for the bound factors in those that are infeasible.

        If each point followed the distributions, it now follows them given the constraints.
        """
        rows = np.flatnonzero(~self.region.contains(points))
        if not len(rows):
            return points
        found = self._by_rejection(len(rows), rng)
        if len(found) < len(rows):
            found = self._by_chains(len(rows), found, rng)
        points = points.copy()
        points[rows] = np.where(self.is_bound, found, points[rows])
        return points

    def likely_point(self) -> Floats:
        """A feasible point (k,) that the distributions reach, or else an `InputError`."""
        point = self.region.inner_point()
        if not (self.marginals.is_shaped & self.is_bound).any():
            return point
        tails = np.repeat([[_FARTHEST_TAIL], [1 - _FARTHEST_TAIL]], len(self.space), axis=1)
        lows, highs = self.marginals.points(tails)
        # Even a distribution that is all but a constant must leave a range.
        least = np.where(self.space.is_discrete, 0, _ROUNDING * (self.space.high - self.space.low))
        lows, highs = np.maximum(lows - least, self.space.low), highs + least
        reached = [
            factor.model_copy(update={"low": low, "high": min(high, factor.bounds[1])})
            for factor, low, high in zip(self.space.factors, lows, highs, strict=True)
        ]
        try:
            return Region(Space(reached), self._constraints).inner_point()
        except InputError:
            raise InputError(
                "The factors' distributions give next to no probability to the scenarios that "
                "meet the constraints. Loosen the constraints, or move the distributions.",
                ("constraints",),
            ) from None

    def _by_rejection(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` feasible points: fewer if they prove too rare."""
        largest = max(_BATCH_VALUES // len(self.space), 1)
        batches, found, drawn = [], 0, 0
        while found < count:
            size = min(largest, 4 * (count + drawn))
            points = self.marginals.points(rng.random((size, len(self.space))))
            batches.append(points[self.region.contains(points)])
            found, drawn = found + len(batches[-1]), drawn + size
            affordable = max(_FREE_BATCHES * largest, _MAX_DRAWS_A_POINT * count)
            if drawn >= largest and count * drawn > affordable * (found + 1):
                break
        return np.vstack(batches)[:count]

    def _by_chains(self, count: int, known: Floats, rng: np.random.Generator) -> Floats:
        """Feasible points (count, k) from chains that start at the `known` ones, if any."""
        chains = int(np.clip(count, *_CHAINS))
        starts = known if len(known) else self.likely_point()[None]
        swarm = Swarm(self.region, np.resize(starts, (chains, len(self.space))), self.is_bound)
        first_sweeps = max(_FIRST_SWEEPS, _FIRST_SWEEPS_TIMES_FACTORS // len(self._bound))
        rounds = []
        for number in range(ceil(count / chains)):
            for _ in range(_SWEEPS_BETWEEN if number else first_sweeps):
                for line in swarm.sweep(rng):
                    self._step(swarm, line, rng)
            rounds.append(swarm.points)
        return np.vstack(rounds)[:count]

    def _step(self, swarm: Swarm, line: Line, rng: np.random.Generator) -> None:
        """One Metropolis-Hastings step on the line, which on an axis is a Gibbs step.

        The leading factor is drawn from its own distribution on the chord, so only the weights of
        the factors that follow it are left in the ratio.
        """
        leader, *followers = (self._bound[column] for column in line.columns.tolist())
        now, (back, forth) = swarm.values[line.columns], swarm.chord(line)
        if not all(follower.is_flat for follower in followers):
            back, forth = _shortened(back, forth, now[0], leader.spread, rng)
        if leader.is_discrete:
            back, forth = np.ceil(back - _ROUNDING), np.floor(forth + _ROUNDING)
        lowest, highest = np.clip([now[0] + back, now[0] + forth], leader.low, leader.high)
        drawn = leader.draw(lowest, highest, rng)
        proposed = swarm.along(line, drawn - now[0])
        proposed[0] = drawn

        gain = np.zeros(len(drawn))
        for follower, old, new in zip(followers, now[1:], proposed[1:], strict=True):
            if follower.is_discrete:
                gain[np.abs(new - np.rint(new)) > _ROUNDING] = -np.inf
                new[:] = np.rint(new) + 0.0
            if not follower.is_flat:
                with np.errstate(invalid="ignore"):
                    gain += follower.log_weight(new) - follower.log_weight(old)
        is_accepted = gain >= -rng.standard_exponential(len(gain))
        swarm.place(line, np.where(is_accepted, proposed, now))


def _shortened(
    back: Floats, forth: Floats, values: Floats, spread: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The chords (n,), cut to a cell of a random grid: far in a tail, long steps are all refused.

    The grid does not depend on the values, so the step stays reversible.
    """
    widths = spread * np.exp(rng.uniform(-2, 4, len(values)))
    behind = (values + widths * rng.random(len(values))) % widths
    return np.maximum(back, -behind), np.minimum(forth, widths - behind)
