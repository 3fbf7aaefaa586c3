"""Predictions with intervals, in the user's units."""

import numpy as np
from scipy.special import stdtrit

from doeservice.engine.metamodels.base import Predictions, Statistic
from doeservice.engine.metamodels.kriging.kernel import to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.schema import Floats
from doeservice.engine.space import Space

# Chunks of correlations that fit the processor's cache, but give BLAS enough rows to work on.
_CHUNK_VALUES = 2**16
_FEWEST_CHUNK_ROWS = 256


class KrigingPredictor:
    """Predicts the expected response, so its intervals leave out the noise of a new run."""

    statistic: Statistic = "mean"

    def __init__(self, space: Space, model: KrigingModel) -> None:
        self._space = space
        self._model = model
        training = model.training
        self._exact_rows = {
            training.inputs[row].tobytes(): row for row in np.flatnonzero(training.noise == 0)
        }

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """Predict at points (m, k), with Student intervals."""
        model, training = self._model, self._model.training
        values, variances = self._moments(to_inputs(self._space, points))
        deviations = np.sqrt(variances * model.error_variance)
        half_widths = -stdtrit(model.degrees_of_freedom, (1 - confidence) / 2) * deviations
        columns = (
            training.to_outputs(values),
            training.to_output_differences(deviations),
            training.to_outputs(values - half_widths),
            training.to_outputs(values + half_widths),
        )
        return Predictions(*(np.where(np.isfinite(column), column, np.nan) for column in columns))

    def _moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        model = self._model
        values, variances = np.empty(len(inputs)), np.empty(len(inputs))
        chunk_rows = max(_CHUNK_VALUES // len(model.training), _FEWEST_CHUNK_ROWS)
        for start in range(0, len(inputs), chunk_rows):
            chunk = slice(start, start + chunk_rows)
            cross = model.correlations(inputs[chunk])
            values[chunk] = model.system.means(cross)
            variances[chunk] = model.system.variances(cross)

        # The jitter blurs the data a little, but an exact output is known exactly.
        for position in np.flatnonzero(np.isin(inputs[:, 0], model.training.inputs[:, 0])):
            row = self._exact_rows.get(inputs[position].tobytes())
            if row is not None:
                values[position], variances[position] = model.training.values[row], 0.0
        return values, variances
