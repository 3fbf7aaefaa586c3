"""The scenarios that fill the space before there is a model."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import BaseModel

from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.designs.space_filling.hypercube import hypercube, maximin_hypercube
from doeservice.engine.sampling.cells import feasible_count
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.strategies.infill.candidates import ScenarioBatch
from doeservice.engine.study import Study
from doeservice.engine.study.space import Space

_MANY_FACTORS = 10


class InfillState(BaseModel):
    """What every method with a pilot and Kriging models saves between steps."""

    version: Literal[1] = 1
    # None until the first demand, and empty once the pilot is over.
    pilot: list[list[float]] | None = None
    # Each response's latest parameters, from which the next fit starts.
    starts: dict[str, PlainData] = {}

    def add_pilot(
        self,
        batch: ScenarioBatch,
        count: int,
        usable: int,
        size: int,
        lay_out: Callable[[], Floats],
    ) -> None:
        """Fill the batch up to `count` points from a pilot of `size` points, laid out only once.

        Each of the `usable` scenarios, including observations, replaces one point of the pilot.
        """
        if self.pilot is None:
            self.pilot = lay_out().tolist() if usable < size else []
        missing = len(self.pilot) - usable
        if (wanted := min(count, missing) - len(batch)) > 0:
            batch.add_from(np.array(self.pilot), wanted)
        if len(batch) >= missing or len(batch) < count:
            self.pilot = []


def dimension(space: Space) -> int:
    """The number of factors, with a categorical one counting for its levels less one.

    A factor that follows from an equality does not count.
    """
    counts = np.where(space.is_categorical, space.level_counts - 1, 1)
    return int(counts.sum()) - len(space.equalities)


def pilot_size(space: Space, budget: int) -> int:
    """A quarter of the budget, kept between 2k + 2 and 10k scenarios.

    Past ten factors the least size grows no further. Few of many factors tend to matter, and runs
    that are spread over all of them are nearly all poor.
    """
    k = dimension(space)
    return min(budget, max(2 * min(k, _MANY_FACTORS) + 2, min(budget // 4, 10 * k)))


def pilot_points(
    study: Study, size: int, rng: np.random.Generator, reaches_bounds: bool = True
) -> Floats:
    """A maximin Latin hypercube (size, k). Under constraints it always goes to the bounds."""
    space = study.space
    if study.constraints:
        sampler, size = Sampler(study, bounds_only=True), feasible_count(study.region, size)
        return hypercube(sampler, np.empty((0, len(space))), size, "maximin", "ends", rng)
    ranks = maximin_hypercube(size, len(space), rng)
    centered = (ranks + 0.5) / size
    stretched = ranks / (size - 1) if reaches_bounds and size > 1 else centered
    return space.from_unit(np.where(space.is_categorical, centered, stretched))


def interior_pilot(study: Study, size: int) -> Floats:
    """The centre and a maximin Latin hypercube, shape (size, k); under constraints only the latter.

    It keeps off the bounds, since expected improvement is drawn to them anyway.
    """
    rng, factor_count = generator(study.seed, "pilot"), len(study.space)
    if study.constraints or size < 3:
        return pilot_points(study, size, rng)
    cells = (maximin_hypercube(size - 1, factor_count, rng) + 0.5) / (size - 1)
    return study.space.from_unit(np.vstack([np.full(factor_count, 0.5), cells]))
