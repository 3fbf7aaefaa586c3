"""What maximin and minimax designs share: a hypercube to start from, and a covering radius."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Floats
from doeservice.engine.designs.base import Design
from doeservice.engine.designs.space_filling.base import SpaceFillingDesign
from doeservice.engine.designs.space_filling.covering import covering_radius
from doeservice.engine.designs.space_filling.hypercube import hypercube
from doeservice.engine.designs.space_filling.strata import Placement
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study


class DistanceDesign(SpaceFillingDesign):
    """A design that is judged by distances alone, and so is not Latin."""

    most_scenarios: ClassVar[int]
    start_placement: ClassVar[Placement]

    def with_defaults(self, study: Study) -> Self:
        if self.size(study) > self.most_scenarios:
            raise InputError(
                f"This design has at most {self.most_scenarios:,} scenarios. For more, use "
                "latin_hypercube or sobol.",
                ("design", "scenarios"),
            )
        return super().with_defaults(study)

    def extend(self, study: Study, existing: Floats) -> Design:
        sampler, fixed = self._sampler(study), len(existing)
        rng = generator(study.seed, "distance design", fixed)
        start = hypercube(sampler, existing, self.size(study), "maximin", self.start_placement, rng)
        points = self._improve(sampler, start, rng, fixed)
        properties, warnings = self._measure(study, sampler, points)
        radius = covering_radius(study.region, points)
        if radius is None:
            warnings.append(
                "The covering radius is not measured: that takes few factors and combinations of "
                "levels, and no log-scaled factor in a constraint."
            )
        return Design(points, properties.model_copy(update={"covering_radius": radius}), warnings)

    @abstractmethod
    def _improve(
        self, sampler: Sampler, points: Floats, rng: np.random.Generator, fixed: int
    ) -> Floats:
        """Better feasible points (n, k), with the same first `fixed` rows and the same levels."""

    def _usual_size(self, study: Study) -> int:
        return min(super()._usual_size(study), self.most_scenarios)

    def _searches_long(self, size: int) -> bool:
        return True
