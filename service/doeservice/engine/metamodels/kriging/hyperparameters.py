"""The parameters as one vector: its layout, its bounds and its prior."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.kriging.kernels import FamilyName, Kernel, Layer, Metric, Warp
from doeservice.engine.metamodels.kriging.training import TrainingSet

# Length scales over the spread of the data. The longest lets a factor drop out.
_LENGTH_SCALE_BOUNDS = (0.002, 1e5)
# An axis is bent over the stretch of the data and this share more, as far as the range goes.
_WARP_MARGIN = 0.25

# The last three places of the vector.
SHARE, NUGGET, VARIANCE = -3, -2, -1


class Form(NamedTuple):
    """Which parts a model has."""

    family: FamilyName
    power: float = 2.0
    is_warped: bool = False
    is_layered: bool = False
    has_nugget: bool = False


class Layout:
    """A vector has 3k + 3 places, whichever of them a form uses.

    They are the k log length scales, the k bends, the second layer's k log length scales, the
    logit of its share, the log of the nugget over the process variance, and the log of that
    variance. The last is used only with known noise; otherwise it has a closed form.
    """

    def __init__(self, training: TrainingSet) -> None:
        self._training = training
        count = len(training.is_categorical)
        self.first, self.bends, self.second = (slice(i * count, (i + 1) * count) for i in range(3))
        self._is_bendable = training.varies & ~training.is_categorical
        low, high = _intervals(training.inputs[:, self._is_bendable])
        self._axes = np.flatnonzero(self._is_bendable), (low + high) / 2, high - low

        # Distances grow as √k, and so must length scales if anything is to stay correlated.
        typical = np.log(training.spreads * np.sqrt(max(training.varies.sum(), 1)) / 3)
        shortest, longest = np.log(np.outer(_LENGTH_SCALE_BOUNDS, training.spreads))
        ones = np.ones(count)
        # A second layer is expected to heed fewer factors than the first.
        self.centers = np.concatenate([typical, 0 * ones, typical + training.varies, [-2, -4, 0]])
        self.widths = np.concatenate([1.3 * ones, 0.7 * ones, 2.5 * ones, [4, 4, 2]])
        self.lower = np.concatenate([shortest, -5 * ones, shortest, [-25, -25, -20]])
        self.upper = np.concatenate([longest, 5 * ones, longest, [25, 7, 20]])

    def free(self, form: Form) -> Booleans:
        """The places that a form estimates."""
        varies = self._training.varies
        last = [form.is_layered, form.has_nugget, self._training.is_noisy]
        bends, second = self._is_bendable & form.is_warped, varies & form.is_layered
        return np.concatenate([varies, bends, second, last])

    def kernel(self, form: Form, vector: Floats) -> Kernel:
        def metric(places: slice) -> Metric:
            return Metric(np.exp(vector[places]), self._training.is_categorical)

        second = warp = None
        if form.is_layered:
            second = Layer(float(expit(vector[SHARE])), metric(self.second))
        if form.is_warped:
            warp = Warp(*self._axes, vector[self.bends][self._is_bendable])
        return Kernel(form.family, metric(self.first), form.power, second, warp)

    def prior(self, vector: Floats, free: Booleans) -> tuple[float, Floats, Floats]:
        """-2 log density of the free places, its gradient, and a positive bound on its curvature.

        Each is Student's t with 3 degrees of freedom. The heavy tails let the data overrule it, as
        they must for a factor without effect.
        """
        deviations, spreads = (vector - self.centers)[free], 3 * np.square(self.widths[free])
        squares = np.square(deviations)
        curvatures = 8 / (spreads + squares)
        return float(4 * np.log1p(squares / spreads).sum()), curvatures * deviations, curvatures


def _intervals(inputs: Floats) -> tuple[Floats, Floats]:
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    margins = _WARP_MARGIN * (high - low)
    return (
        np.minimum(low, np.maximum(low - margins, -0.5)),
        np.maximum(high, np.minimum(high + margins, 0.5)),
    )
