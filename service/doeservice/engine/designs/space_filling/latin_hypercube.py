"""Latin hypercube sampling: n scenarios, one in each nth of every factor's range."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from doeservice.engine.designs.base import Design, OneShotDesign, repeat_warnings
from doeservice.engine.designs.properties import DesignProperties, measure, metric_of, unit_cube
from doeservice.engine.designs.space_filling.decorrelation import decorrelate, ordered_like
from doeservice.engine.designs.space_filling.exchange import spread
from doeservice.engine.designs.space_filling.grid import cell_count, without_repeats
from doeservice.engine.designs.space_filling.hypercube_search import (
    MOST_LATTICE_FACTORS,
    random_hypercube,
    starting_hypercube,
)
from doeservice.engine.designs.space_filling.strata import Placement, missing_values
from doeservice.engine.randomness import generator
from doeservice.engine.schema import Count, Floats
from doeservice.engine.space import Space
from doeservice.engine.study import Study

_SCENARIOS_A_FACTOR = 10
# The exchange wants whole numbers; at this scale their squared distances are still exact.
_SPAN = 2.0**18


class LatinHypercube(OneShotDesign):
    """Spread the scenarios over the whole space, and evenly over the range of every factor.

    The usual start for a Kriging metamodel, and for sampling a model's inputs.
    """

    budget_option: ClassVar[str | None] = "scenarios"

    method: Literal["latin_hypercube"] = Field(
        default="latin_hypercube", description="The design method.", examples=["latin_hypercube"]
    )
    scenarios: Count | None = Field(
        default=None,
        description=(
            "The number of scenarios. Left out, it is ten for each factor, or all combinations of "
            "levels if those are fewer. Raising it later keeps the old scenarios."
        ),
        examples=[40],
    )
    criterion: Literal["maximin", "orthogonal", "random"] = Field(
        default="maximin",
        description=(
            "How the factors' values are paired. `maximin` keeps the scenarios far apart, "
            "`orthogonal` makes the factors nearly uncorrelated, and `random` gives a sample "
            "whose mean output is unbiased."
        ),
        examples=["maximin"],
    )
    centered: bool = Field(
        default=False,
        description=(
            "Put each value in the middle of its stratum. Otherwise `maximin` stretches the "
            "values from low to high, and the other criteria draw them at random in their strata."
        ),
        examples=[False],
    )

    def with_defaults(self, study: Study) -> Self:
        return self.model_copy(update={"scenarios": self.size(study)})

    def size(self, study: Study) -> int:
        return self.scenarios or cell_count(study.space, _SCENARIOS_A_FACTOR * len(study.space))

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        size = self.size(study)
        is_large = size * len(study.space) > 20_000 or (self.criterion == "maximin" and size > 120)
        return is_large and scenario_count != size

    def build(self, study: Study) -> Design:
        return self.extend(study, np.empty((0, len(study.space))))

    def extend(self, study: Study, existing: Floats) -> Design:
        space, size, fixed = study.space, self.size(study), len(existing)
        rng = generator(study.seed, "latin hypercube", fixed)
        values = missing_values(space, existing, size, self._placement, rng)
        points = self._pair(space, existing, values, rng)
        if space.is_discrete.all():
            points = without_repeats(space, points, rng, fixed)
        properties, unmeasured = measure(space, points)
        warnings = repeat_warnings(study, size, properties.distinct_scenarios)
        warnings += self._shortcomings(space, size, fixed, properties)
        return Design(points, properties, warnings + unmeasured)

    @property
    def _placement(self) -> Placement:
        if self.centered:
            return "center"
        return "outward" if self.criterion == "maximin" else "random"

    def _pair(
        self, space: Space, existing: Floats, values: Floats, rng: np.random.Generator
    ) -> Floats:
        """The existing points (m, k), then new ones made of the ascending columns of `values`."""
        start = starting_hypercube if self.criterion == "maximin" else random_hypercube
        ranks = start(len(values), len(space), rng)
        points = np.vstack([existing, np.take_along_axis(values, ranks, axis=0)])
        if self.criterion == "random":
            return points
        unit, fixed = unit_cube(space, points), len(existing)
        if self.criterion == "maximin":
            pattern = spread(np.rint(unit * _SPAN), metric_of(space, _SPAN), rng, fixed)
        else:
            pattern = decorrelate(unit, rng, fixed)
        return np.vstack([existing, ordered_like(values, pattern[fixed:])])

    def _shortcomings(
        self, space: Space, size: int, fixed: int, properties: DesignProperties
    ) -> list[str]:
        warnings = []
        if properties.latin is False and fixed:
            warnings.append(
                f"The design is no longer strictly Latin: some of the {fixed:,} old scenarios "
                f"share one of the {size:,} new strata. The new scenarios lie in empty strata."
            )
        elif properties.latin is False:
            warnings.append(
                f"The design is not strictly Latin: a factor's range is too narrow for {size:,} "
                "strata in floating point. Widen it."
            )
        if properties.balanced is False:
            warnings.append("Levels are not used equally often, so that no scenario is repeated.")
        if self.criterion == "orthogonal" and 1 < size <= len(space):
            warnings.append(
                f"{len(space):,} factors can only be uncorrelated in {len(space) + 1:,} scenarios "
                "or more."
            )
        is_lattice = len(space) <= MOST_LATTICE_FACTORS and not fixed
        can_search = metric_of(space).can_compare_all(size)
        if self.criterion == "maximin" and not (is_lattice or can_search):
            warnings.append(
                "The design is too large to compare all pairs of scenarios, so its smallest "
                "distance may be no better than that of a random Latin hypercube."
            )
        return warnings
