"""Kriging for methods that choose scenarios: the one module of this package that they need.

Everything is on a working scale. *Inputs* (m, k) come from `to_inputs(space, points)`. Means and
errors are `values`, which lie between -1 and 1, and variances are in their square; the response
is ``center + scale * value``.
"""

from typing import Self

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.fit import FEWEST_SCENARIOS, fit_model
from doeservice.engine.metamodels.kriging.kernel import FAMILIES, to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.system import LeaveOneOut
from doeservice.engine.metamodels.kriging.training import training_set
from doeservice.engine.metamodels.kriging.twins import merge_twins
from doeservice.engine.schema import Floats, PlainData
from doeservice.engine.space import Space

__all__ = ["FEWEST_SCENARIOS", "Surrogate", "to_inputs"]


class Surrogate:
    """The default Kriging model of one response, on n scenarios."""

    def __init__(self, data: ResponseData, model: KrigingModel) -> None:
        self.data = data  # with scenarios that are almost the same merged
        self.model = model
        self.inputs = model.training.inputs  # (n, k)
        self.values = model.training.values  # (n,)
        self.noise = model.training.noise  # (n,) the variance of each value; 0 if it is exact
        self.center, self.scale = model.training.center, model.training.scale

    @classmethod
    def fit(cls, space: Space, data: ResponseData, start: PlainData | None = None) -> Self | None:
        """None if the data are too few, constant, or too large to average.

        With the `warm_start` of an earlier fit as `start`, its parameters are only refined, which
        is several times quicker. The search is made afresh whenever the data have grown enough.
        """
        data = merge_twins(space, data)
        if len(data) < FEWEST_SCENARIOS or not np.isfinite(data.estimates).all():
            return None
        training = training_set(space, data)
        return None if training.is_constant else cls(data, fit_model(training, list(FAMILIES)))

    @property
    def warm_start(self) -> PlainData:
        """The parameters without the data: a few numbers for each factor, to save as they are."""
        return {"length_scales": self.model.kernel.metric.length_scales.tolist()}

    def means(self, inputs: Floats) -> Floats:
        """The predictions, shape (m,)."""
        return self.model.system.means(self.model.correlations(inputs))

    def variances(self, inputs: Floats) -> Floats:
        """Of the predictions' errors, shape (m,); above 0, and without the noise of a new run."""
        model = self.model
        return model.error_variance * model.system.variances(model.correlations(inputs))

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        """Between the predictions' errors at inputs (m, k) and (p, k); shape (m, p)."""
        model, both = self.model, np.vstack([rows, columns])
        among = model.kernel.correlations(both, both)
        joint = model.system.covariances(model.correlations(both), among)
        return model.error_variance * joint[: len(rows), len(rows) :]

    def weights(self, inputs: Floats) -> Floats:
        """The Kriging weights (m, n), so that the predictions are ``weights @ values``."""
        return self.model.system.weights(self.model.correlations(inputs))

    def leave_one_out(self) -> LeaveOneOut:
        """Each value minus its prediction from the others, and that error's variance; both (n,)."""
        return self.model.leave_one_out()

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """In length scales, so that idle factors do not count; shape (m, p)."""
        return self.model.kernel.metric.squared_distances(rows, columns)
