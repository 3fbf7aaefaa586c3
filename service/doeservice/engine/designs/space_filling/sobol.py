"""Scrambled low-discrepancy sequences (Sobol' 1967), from `scipy.stats.qmc`."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Count, Floats
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.space_filling.base import SpaceFillingDesign
from doeservice.engine.designs.space_filling.correlated import corrected
from doeservice.engine.designs.space_filling.duplicates import distinct_points
from doeservice.engine.designs.space_filling.strata import missing_values
from doeservice.engine.designs.space_filling.swaps import match_ranks
from doeservice.engine.sampling.cells import feasible_count
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study

_MAX_FACTORS = 21_201
_BITS = 30
_BLOCK_SIZE = 4_096
# Infeasible points are skipped if at least so many of the first block are feasible.
_MIN_FEASIBLE = 32


class Sobol(SpaceFillingDesign):
    """A low-discrepancy sample: the most accurate mean of a smooth output for a number of runs.

    It follows the factors' distributions, and grows by going on with the same sequence.
    """

    follows_distributions: ClassVar[bool] = True
    follows_correlations: ClassVar[bool] = True

    method: Literal["sobol"] = Field(description="The design method.", examples=["sobol"])
    scenarios: Count | None = Field(
        default=None,
        description=(
            "The number of scenarios, best a power of two. Left out, it is the first that gives "
            "ten for each factor, or all combinations of levels if those are fewer. Raising it "
            "later keeps the old scenarios."
        ),
        examples=[64],
    )

    def with_defaults(self, study: Study) -> Self:
        if len(study.space) > _MAX_FACTORS:
            raise InputError(
                f"Sobol' points exist for up to {_MAX_FACTORS:,} factors; use latin_hypercube.",
                ("design", "method"),
            )
        return super().with_defaults(study)

    def extend(self, study: Study, existing: Floats) -> Design:
        sampler, size, fixed = self._sampler(study), self.size(study), len(existing)
        sequence, unit = _sequence(sampler, size, generator(study.seed, "sobol"))
        rng = generator(study.seed, "sobol levels", fixed)
        new = sampler.redraw(sequence[fixed:], rng)

        # Rounding alone would leave levels unbalanced, unless their number is a power of two.
        even = study.space.is_discrete & ~sampler.is_constrained_factor
        if even.any() and not sampler.has_constrained_correlations:
            levels = missing_values(sampler.marginals, existing, size, "random", rng)
            new[:, even] = match_ranks(levels[:, even], unit[fixed:, even])
        points = np.vstack([existing, new])
        if sampler.copula and not sampler.has_constrained_correlations:
            points = corrected(sampler, points, unit[fixed:])
        points = distinct_points(sampler, points, rng, fixed)
        properties, warnings = self._measure(study, sampler, points)
        return Design(points, properties, self._quality_warnings(study, sequence) + warnings)

    def _default_size(self, study: Study) -> int:
        return _power_of_two(super()._default_size(study))

    def _quality_warnings(self, study: Study, sequence: Floats) -> list[str]:
        size, larger = len(sequence), _power_of_two(len(sequence))
        if not study.region.contains(sequence).all():
            return [
                "Too few Sobol' points meet the constraints, so the factors in them are a random "
                "sample of the region instead."
            ]
        if size == larger or feasible_count(study.region, size + 1) == size:
            return []
        return [
            f"Sobol' points are most even when their number is a power of two, such as "
            f"{larger // 2:,} or {larger:,}, and {size:,} is not."
        ]


def _sequence(sampler: Sampler, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The first points (size, k) and their unit coordinates; the feasible ones, unless too rare."""
    engine = scipy.stats.qmc.Sobol(len(sampler.space), bits=_BITS, rng=rng)
    skips = bool(sampler.is_constrained_factor.any())
    block_size = _BLOCK_SIZE if skips else _power_of_two(size)
    kept_points: list[Floats] = []
    kept_units, count = [], 0
    while count < size:
        # The middle of the finest cell is never 0 or 1, where a distribution may not reach.
        unit = sampler.correlate(engine.random(block_size) + 0.5 ** (_BITS + 1))
        points = sampler.onto_equalities(sampler.marginals.points(unit))
        is_feasible = sampler.region.contains(points)
        if not kept_points and is_feasible.sum() < _MIN_FEASIBLE:
            skips = False
        kept_points.append(points[is_feasible] if skips else points)
        kept_units.append(unit[is_feasible] if skips else unit)
        count += len(kept_points[-1])
    return np.vstack(kept_points)[:size], np.vstack(kept_units)[:size]


def _power_of_two(minimum: int) -> int:
    return 1 << (minimum - 1).bit_length()
