"""The choice of new scenarios by their expected improvement."""

import numpy as np

from doeservice.engine.core.schema import Floats
from doeservice.engine.decisions.optimizer import BatchFunction
from doeservice.engine.strategies.expected_improvement.acquisition import AcquisitionFunction
from doeservice.engine.strategies.expected_improvement.surrogates import Surrogates
from doeservice.engine.strategies.infill.candidates import ScenarioBatch
from doeservice.engine.strategies.infill.optimize_acquisition import (
    BatchProposer,
    Box,
    optimize_in_box,
)
from doeservice.engine.study import Study

_BEST_SCENARIOS = 3


class ImprovementProposer(BatchProposer):
    """Adds the scenarios with the largest expected improvement to a batch.

    `overall` has all results. `local` has those near the best scenario and a box to keep to.
    """

    def __init__(
        self,
        study: Study,
        overall: Surrogates,
        batch: ScenarioBatch,
        local: tuple[Surrogates, Box] | None = None,
    ) -> None:
        super().__init__(study, batch, overall.results.scenarios, overall.results.is_noisy)
        self._surrogates = local[0] if local else overall
        self._box = local[1] if local else None

    def _maximize(
        self, acquisition: BatchFunction, rng: np.random.Generator, is_thorough: bool
    ) -> Floats | None:
        if self._box is None:
            return super()._maximize(acquisition, rng, is_thorough)
        taken = self._batch.taken
        return optimize_in_box(self._study, acquisition, self._box, taken, rng, is_thorough)

    def _acquisition(self, pending: Floats) -> AcquisitionFunction | None:
        function = AcquisitionFunction(self._study.space, self._surrogates, self._penalty, pending)
        return function if function.is_informed else None

    @property
    def _incumbents(self) -> Floats:
        surrogates = self._surrogates
        nearest = [] if surrogates.incumbent is None else [surrogates.incumbent]
        return surrogates.results.points[surrogates.feasible_rows[:_BEST_SCENARIOS] or nearest]
