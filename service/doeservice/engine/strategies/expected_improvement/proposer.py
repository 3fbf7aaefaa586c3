"""The choice of new scenarios by their expected improvement."""

from doeservice.engine.core.schema import Floats
from doeservice.engine.strategies.expected_improvement.acquisition import AcquisitionFunction
from doeservice.engine.strategies.expected_improvement.surrogates import Surrogates
from doeservice.engine.strategies.infill.candidates import ScenarioBatch
from doeservice.engine.strategies.infill.optimize_acquisition import BatchProposer
from doeservice.engine.study import Study

_BEST_SCENARIOS = 3


class ImprovementProposer(BatchProposer):
    """Adds the scenarios with the largest expected improvement to a batch."""

    def __init__(self, study: Study, surrogates: Surrogates, batch: ScenarioBatch) -> None:
        super().__init__(study, batch, surrogates.results.scenarios, surrogates.results.is_noisy)
        self._surrogates = surrogates

    def _acquisition(self, pending: Floats) -> AcquisitionFunction | None:
        function = AcquisitionFunction(self._study.space, self._surrogates, self._penalty, pending)
        return function if function.is_informed else None

    @property
    def _incumbents(self) -> Floats:
        surrogates = self._surrogates
        nearest = [] if surrogates.incumbent is None else [surrogates.incumbent]
        return surrogates.results.points[surrogates.feasible_rows[:_BEST_SCENARIOS] or nearest]
