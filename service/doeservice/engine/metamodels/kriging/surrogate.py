"""Kriging for methods that choose scenarios: the one module of this package that they need.

Everything is on a working scale. *Inputs* (m, k) come from `to_inputs(space, points)`. Means and
errors are `values`, which lie between -1 and 1, and variances are in their square; the response
is ``center + scale * value``.
"""

from typing import Self

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.kernels import to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.model_selection import (
    MIN_SCENARIOS,
    WarmStart,
    Wishes,
    fit_by_likelihood,
)
from doeservice.engine.metamodels.kriging.system import LeaveOneOut
from doeservice.engine.metamodels.kriging.training import merge_twins, training_set
from doeservice.engine.study.space import Space

__all__ = ["MIN_SCENARIOS", "Surrogate", "to_inputs"]


class Surrogate:
    """The default Kriging model of one response, on n scenarios."""

    def __init__(self, data: ResponseData, model: KrigingModel, warm_start: PlainData) -> None:
        self.data = data  # with scenarios that are almost the same merged
        self.model = model
        self.warm_start = warm_start  # a few numbers for each factor, to save as they are
        self.inputs = model.training.inputs  # (n, k)
        self.values = model.training.values  # (n,)
        # The variance of each value (n,); 0 if it is exact. It is inflated as all the variances
        # are, so that it weighs against them as it does in the predictor.
        self.noise = model.inflation * model.noise
        self.center, self.scale = model.training.center, model.training.scale

    @classmethod
    def fit(
        cls,
        space: Space,
        data: ResponseData,
        start: PlainData | None = None,
        is_random: bool = False,
    ) -> Self | None:
        """None if the data are too few, constant, or too large to average.

        With the `warm_start` of an earlier fit as `start`, its parameters are only refined, which
        is several times quicker. The search starts afresh when the data have grown by a tenth.
        If the simulator `is_random` and no replications show its noise, a nugget estimates it.
        """
        data = merge_twins(space, data)
        if len(data) < MIN_SCENARIOS or not np.isfinite(data.estimates).all():
            return None
        training = training_set(space, data)
        if training.is_constant:
            return None
        wishes = Wishes(nugget="always" if is_random and data.counts.max() == 1 else "never")
        model, ended = fit_by_likelihood(
            training, wishes, WarmStart.from_plain(start) if start else None
        )
        return cls(data, model, ended.to_plain())

    def means(self, inputs: Floats) -> Floats:
        """The predictions, shape (m,)."""
        return self.model.means(inputs)

    def variances(self, inputs: Floats) -> Floats:
        """Of the predictions' errors, shape (m,); above 0, and without the noise of a new run."""
        model = self.model
        return model.error_variance * model.system.variances(model.correlations(inputs))

    def covariances(self, rows: Floats, columns: Floats) -> Floats:
        """Between the predictions' errors at inputs (m, k) and (p, k); shape (m, p)."""
        model = self.model
        among = model.kernel.correlations(rows, columns)
        left = model.correlations(rows)
        right = left if columns is rows else model.correlations(columns)
        covariances = model.system.covariances(left, right, among)
        if columns is rows or np.array_equal(rows, columns):
            variances = np.maximum(covariances.diagonal(), 0) + model.system.jitter
            np.fill_diagonal(covariances, variances)
        covariances *= model.error_variance
        return covariances

    def weights(self, inputs: Floats) -> Floats:
        """The Kriging weights (m, n), so that the predictions are ``weights @ values``."""
        return self.model.system.weights(self.model.correlations(inputs))

    def leave_one_out(self) -> LeaveOneOut:
        """Each value minus its prediction from the others, and that error's variance; both (n,)."""
        return self.model.leave_one_out()

    def squared_distances(self, rows: Floats, columns: Floats) -> Floats:
        """In length scales, so that idle factors do not count; shape (m, p)."""
        return self.model.kernel.squared_distances(rows, columns)
