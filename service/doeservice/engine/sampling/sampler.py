"""Random feasible points: from the factors' distributions, given that the constraints hold."""

from math import ceil

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.sampling.copula import Copula
from doeservice.engine.sampling.marginals import Marginals
from doeservice.engine.sampling.moves import Line, Walkers
from doeservice.engine.sampling.projection import solve_dependent
from doeservice.engine.study import Study
from doeservice.engine.study.constraints import Region
from doeservice.engine.study.space import Space

# Rejection draws this many values at a time, and goes on if that is quicker than chains would be.
_BATCH_VALUES = 100_000
_MAX_DRAWS_PER_POINT = 300
_FREE_BATCHES = 10
# Chains cannot follow correlations, so rejection must keep this share of a trial sample.
_MIN_FEASIBLE_SHARE = 0.01
_TRIAL_SIZE = 10_000

_CHAINS = (64, 1_024)
# A sweep over few factors has few directions, so the burn-in needs more sweeps.
_BURN_IN_SWEEPS = 60
_BURN_IN_SWEEPS_TIMES_FACTORS = 500
_THINNING_SWEEPS = 5
# Further out in either tail, a distribution's probabilities have too few accurate digits.
_MIN_TAIL_PROBABILITY = 1e-10
_ROUNDING = 1e-9


class Sampler:
    """Draws from a study's region.

    With `bounds_only`, the factors are independent and uniform on their scales. A `copula` takes
    the place of the study's own correlations.
    """

    def __init__(
        self, study: Study, *, bounds_only: bool = False, copula: Copula | None = None
    ) -> None:
        self.space, self.region = study.space, study.region
        self.marginals = Marginals(study.space, bounds_only=bounds_only)
        self.is_constrained_factor = self.region.is_constrained_factor
        self._constraints = study.constraints
        self._constrained = {
            each: self.marginals[each] for each in self.is_constrained_factor.nonzero()[0].tolist()
        }
        self.correlations = study.correlations
        self.copula = None if bounds_only else copula or Copula.of(study)
        is_correlated = np.isin(
            np.arange(len(self.space)), self.copula.columns if self.copula else []
        )
        self.has_constrained_correlations = bool((is_correlated & self.is_constrained_factor).any())
        self._is_redrawn = self.is_constrained_factor | (
            is_correlated & self.has_constrained_correlations
        )

    def correlate(self, unit: Floats) -> Floats:
        """Unit coordinates (n, k) with the correlations, for independent uniform ones."""
        return self.copula.correlate(unit) if self.copula else unit

    def points(self, unit: Floats) -> Floats:
        """Points (n, k) for independent uniform coordinates. They may break the constraints."""
        return self.marginals.points(self.correlate(unit))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points from the factors' distributions, conditional on the constraints.

        Rejection sampling is used where it is affordable, and gives independent, exact draws. In a
        thinner region the points come from Markov chains with the same limiting distribution, which
        are a variant of hit-and-run sampling (Smith 1984).

        Parameters
        ----------
        count
            The number of points.
        rng
            The random stream.

        Returns
        -------
        (count, k)
            Feasible points in natural units.
        """
        return self.redraw(self.points(rng.random((count, len(self.space)))), rng)

    def onto_equalities(self, points: Floats) -> Floats:
        """Points (n, k) from the distributions, of which the feasible ones are a fair sample.

        The dependent factors are worked out from the others. That ignores their own densities, so
        unless those are flat, the points stay as they are and the chains do the work.
        """
        dependent = self.region.equalities.dependent.tolist()
        is_flat = all(self._constrained[column].is_uniform for column in dependent)
        return solve_dependent(self.region, points) if is_flat else points

    def redraw(self, points: Floats, rng: np.random.Generator) -> Floats:
        """The points (n, k), with the constrained factors drawn again in the infeasible ones.

        Factors that may be correlated with those are drawn again too.
        If the points followed the distributions, they now do so conditional on the constraints.
        """
        points = self.onto_equalities(points)
        rows = np.flatnonzero(~self.region.contains(points))
        if not len(rows):
            return points
        found = self._by_rejection(len(rows), rng)
        if len(found) < len(rows) and self.has_constrained_correlations:
            raise _too_rare()
        if len(found) < len(rows):
            found = self._by_chains(len(rows), found, rng)
        points = points.copy()
        points[rows] = np.where(self._is_redrawn, found, points[rows])
        return points

    def likely_point(self) -> Floats:
        """A feasible point (k,) that the distributions reach, or else an `InputError`."""
        point = self.region.inner_point()
        if self.has_constrained_correlations:
            unit = generator(0, "trial sample").random((_TRIAL_SIZE, len(self.space)))
            trial = self.onto_equalities(self.points(unit))
            if (is_feasible := self.region.contains(trial)).mean() < _MIN_FEASIBLE_SHARE:
                raise _too_rare()
            return np.asarray(trial[is_feasible][0])
        if not (self.marginals.is_nonuniform & self.is_constrained_factor).any():
            return point
        tails = np.repeat(
            [[_MIN_TAIL_PROBABILITY], [1 - _MIN_TAIL_PROBABILITY]], len(self.space), axis=1
        )
        lows, highs = self.marginals.points(tails)
        # Even a distribution that is all but a constant must leave a range.
        margins = np.where(
            self.space.is_discrete, 0, _ROUNDING * (self.space.high - self.space.low)
        )
        lows, highs = np.maximum(lows - margins, self.space.low), highs + margins
        reached = [
            factor.narrowed(low, min(high, factor.bounds[1]))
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
            points = self.points(rng.random((size, len(self.space))))
            points = self.onto_equalities(points)
            batches.append(points[self.region.contains(points)])
            found, drawn = found + len(batches[-1]), drawn + size
            affordable = max(_FREE_BATCHES * largest, _MAX_DRAWS_PER_POINT * count)
            if drawn >= largest and count * drawn > affordable * (found + 1):
                break
        return np.vstack(batches)[:count]

    def _by_chains(self, count: int, known: Floats, rng: np.random.Generator) -> Floats:
        """Feasible points (count, k) from chains that start at the `known` ones, if any."""
        chains = int(np.clip(count, *_CHAINS))
        starts = known if len(known) else self.likely_point()[None]
        walkers = Walkers(
            self.region, np.resize(starts, (chains, len(self.space))), self.is_constrained_factor
        )
        burn_in = max(_BURN_IN_SWEEPS, _BURN_IN_SWEEPS_TIMES_FACTORS // len(self._constrained))
        rounds = []
        for number in range(ceil(count / chains)):
            for _ in range(_THINNING_SWEEPS if number else burn_in):
                for line in walkers.sweep(rng):
                    self._step(walkers, line, rng)
            rounds.append(walkers.points)
        return np.vstack(rounds)[:count]

    def _step(self, walkers: Walkers, line: Line, rng: np.random.Generator) -> None:
        """Make one Metropolis-Hastings step on the line. On an axis, this is a Gibbs step.

        The free factor is drawn from its own distribution on the chord, so only the densities of
        the dependent factors remain in the acceptance ratio.
        """
        free, *dependents = (self._constrained[column] for column in line.columns.tolist())
        current, (back, forth) = walkers.values[line.columns], walkers.chord(line)
        if not all(dependent.is_uniform for dependent in dependents):
            back, forth = _shortened(back, forth, current[0], free.spread, rng)
        lowest, highest = np.clip([current[0] + back, current[0] + forth], free.low, free.high)
        if free.is_discrete:
            lowest, highest = free.grid.ceil(lowest), free.grid.floor(highest)
        drawn = free.draw(lowest, highest, rng)
        proposed = walkers.along(line, drawn - current[0])
        proposed[0] = drawn

        log_ratio = np.zeros(len(drawn))
        for dependent, old, new in zip(dependents, current[1:], proposed[1:], strict=True):
            if dependent.is_discrete:
                positions = dependent.grid.position(new)
                log_ratio[np.abs(positions - np.rint(positions)) > _ROUNDING] = -np.inf
                new[:] = dependent.grid.at(np.rint(positions)) + 0.0
            if not dependent.is_uniform:
                with np.errstate(invalid="ignore"):
                    log_ratio += dependent.log_weight(new) - dependent.log_weight(old)
        is_accepted = log_ratio >= -rng.standard_exponential(len(log_ratio))
        walkers.place(line, np.where(is_accepted, proposed, current))


def _too_rare() -> InputError:
    return InputError(
        f"Under {_MIN_FEASIBLE_SHARE:.0%} of the scenarios with these correlations meet the "
        "constraints, which is too few to sample from. Loosen the constraints, or drop the "
        "correlations of the factors in them.",
        ("correlations",),
    )


def _shortened(
    back: Floats, forth: Floats, values: Floats, spread: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Cut the chords (n,) to a cell of a random grid, since long steps are rejected in a tail.

    The grid does not depend on the values, so the step stays reversible.
    """
    widths = spread * np.exp(rng.uniform(-2, 4, len(values)))
    behind = (values + widths * rng.random(len(values))) % widths
    return np.maximum(back, -behind), np.minimum(forth, widths - behind)
