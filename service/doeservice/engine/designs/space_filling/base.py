"""What the space-filling designs share: any size, room to grow, and constraints."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, plural
from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import Count, Floats, PlainData
from doeservice.engine.designs.base import Design, OneShotDesign, repeat_warnings
from doeservice.engine.designs.measuring import measure, stratification
from doeservice.engine.designs.properties import DesignProperties
from doeservice.engine.designs.space_filling.correlated import correlation_warnings
from doeservice.engine.method import Findings
from doeservice.engine.sampling.cells import feasible_count
from doeservice.engine.sampling.sampler import Sampler
from doeservice.engine.study import Study

SCENARIOS_PER_FACTOR = 10


class SpaceFillingDesign(OneShotDesign):
    """A design of `scenarios` feasible points. A subclass implements `extend`."""

    budget_option: ClassVar[str | None] = "scenarios"
    honours_constraints: ClassVar[bool] = True

    scenarios: Count | None = Field(
        default=None,
        description=(
            "The number of scenarios. Left out, it is ten for each factor, or all combinations of "
            "levels if those are fewer. Raising it later keeps the old scenarios."
        ),
        examples=[40],
    )

    def resolve(self, study: Study, limits: Limits) -> Self:
        if study.constraints:
            limits.check("max_constrained_factors", len(study.space), ("constraints",))
            self._sampler(study).likely_point()
        return super().resolve(study, limits)

    def with_defaults(self, study: Study) -> Self:
        size = self.size(study)
        if not self._may_repeat(study) and (count := feasible_count(study.region, size)) < size:
            cause = "constraints leave" if study.constraints else "factors' values allow"
            raise InputError(
                f"The {cause} only {plural(count, 'different scenario')}, not {size:,}. Ask for "
                f"{count:,} or fewer, and use `replication` to run each more than once.",
                ("design", "scenarios"),
            )
        return self.model_copy(update={"scenarios": size})

    def size(self, study: Study) -> int:
        if self.scenarios:
            return self.scenarios
        usual = self._default_size(study)
        return usual if self._is_weighted(study) else feasible_count(study.region, usual)

    def is_slow(self, study: Study, scenario_count: int) -> bool:
        size = self.size(study)
        is_large = size * len(study.space) > 20_000 or bool(study.constraints)
        return (is_large or self._has_slow_search(size)) and scenario_count != size

    def suggested_fit(self, findings: Findings) -> PlainData | None:
        return {"kind": "auto"}

    def build(self, study: Study) -> Design:
        return self.extend(study, np.empty((0, len(study.space))))

    @abstractmethod
    def extend(self, study: Study, existing: Floats) -> Design: ...

    def _default_size(self, study: Study) -> int:
        return SCENARIOS_PER_FACTOR * len(study.space)

    def _has_slow_search(self, size: int) -> bool:
        return False

    def _sampler(self, study: Study) -> Sampler:
        return Sampler(study, bounds_only=not self.follows_distributions)

    def _is_weighted(self, study: Study) -> bool:
        """Whether the design follows a distribution by which some scenarios are likelier."""
        is_nonuniform = any(each.is_nonuniform for each in study.factors)
        return self.follows_distributions and (is_nonuniform or bool(study.correlated_pairs))

    def _may_repeat(self, study: Study) -> bool:
        return self._is_weighted(study)

    def _measure(
        self, study: Study, sampler: Sampler, points: Floats
    ) -> tuple[DesignProperties, list[str]]:
        """The properties of the points (n, k), and the warnings that any of these designs has."""
        properties, unmeasured = measure(study.space, points)
        if (marginals := sampler.marginals).is_nonuniform.any():
            even = stratification(
                study.space, points, marginals.scaled(points), marginals.is_nonuniform
            )
            properties = properties.model_copy(update=even)
        size, distinct = len(points), properties.distinct_scenarios
        if distinct < size and self._is_weighted(study):
            warnings = [
                f"To follow the distributions, likely scenarios are repeated: {distinct:,} of the "
                f"{size:,} are different. Weigh each by how often the design holds it. In an "
                "experiment, a repeated scenario "
                f"{'adds replications' if study.replication else 'is run only once'}."
            ]
        else:
            warnings = repeat_warnings(study, size, distinct)
        if properties.balanced is False:
            reason = "the constraints hold and " if study.constraints else ""
            warnings.append(
                f"Levels are not used equally often, so that {reason}no scenario is repeated."
            )
        if not self.follows_distributions and any(each.is_nonuniform for each in study.factors):
            warnings.append(
                "This design uses the factors' bounds and not their distributions. To sample "
                "from those, use latin_hypercube or sobol."
            )
        return properties, warnings + correlation_warnings(sampler, points) + unmeasured
