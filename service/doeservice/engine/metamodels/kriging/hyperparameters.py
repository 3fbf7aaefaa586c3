"""The hyperparameters of a Kriging model as one vector, with its bounds and its prior."""

from typing import NamedTuple

import numpy as np

from doeservice.engine.core.late_imports import scipy
from doeservice.engine.core.schema import Booleans, Floats
from doeservice.engine.metamodels.gaussian_process.kernels import (
    AnisotropicMetric,
    FamilyName,
    InputWarping,
    Kernel,
    KernelComponent,
)
from doeservice.engine.metamodels.kriging.training import TrainingSet

# As multiples of the spread of the data. The upper bound lets a factor drop out.
_LENGTH_SCALE_BOUNDS = (0.002, 1e5)
# An input is warped over the span of the data, extended by this share within the factor's range.
_WARP_MARGIN = 0.25

# The indices of the last three entries of the vector.
SHARE, NUGGET, VARIANCE = -3, -2, -1


class KernelStructure(NamedTuple):
    """The discrete choices of a model. The field names are keys in the saved state."""

    family: FamilyName
    power: float = 2.0
    is_warped: bool = False  # whether the inputs are warped
    is_layered: bool = False  # whether the kernel has a second additive component
    has_nugget: bool = False


class ParameterLayout:
    """The positions of the 3k + 3 hyperparameters in the vector, whichever of them are in use.

    In order, they are the k log length scales, the k warping strengths, the k log length scales of
    the second additive component, the logit of that component's share, the log of the nugget over
    the process variance, and the log of that variance. The last is used only with known noise,
    because it has a closed form otherwise.
    """

    def __init__(self, training: TrainingSet) -> None:
        self._training = training
        count = len(training.is_categorical)
        self.first, self.warping, self.second = (
            slice(i * count, (i + 1) * count) for i in range(3)
        )
        self._is_warpable = training.varies & ~training.is_categorical
        low, high = _warping_intervals(training.inputs[:, self._is_warpable])
        self._axes = np.flatnonzero(self._is_warpable), (low + high) / 2, high - low

        # Distances grow as √k, and so must length scales if anything is to stay correlated.
        typical = np.log(training.spreads * np.sqrt(max(training.varies.sum(), 1)) / 3)
        shortest, longest = np.log(np.outer(_LENGTH_SCALE_BOUNDS, training.spreads))
        ones = np.ones(count)
        # The second component is expected to depend on fewer factors than the first.
        self.centers = np.concatenate([typical, 0 * ones, typical + training.varies, [-2, -4, 0]])
        self.widths = np.concatenate([1.3 * ones, 0.7 * ones, 2.5 * ones, [4, 4, 2]])
        self.lower = np.concatenate([shortest, -5 * ones, shortest, [-25, -25, -20]])
        self.upper = np.concatenate([longest, 5 * ones, longest, [25, 7, 20]])

    def free(self, structure: KernelStructure) -> Booleans:
        """Which entries of the vector are estimated for this structure."""
        varies = self._training.varies
        last = [structure.is_layered, structure.has_nugget, self._training.is_noisy]
        warping, second = self._is_warpable & structure.is_warped, varies & structure.is_layered
        return np.concatenate([varies, warping, second, last])

    def kernel(self, structure: KernelStructure, vector: Floats) -> Kernel:
        def metric(entries: slice) -> AnisotropicMetric:
            return AnisotropicMetric(np.exp(vector[entries]), self._training.is_categorical)

        second = warp = None
        if structure.is_layered:
            second = KernelComponent(float(scipy.special.expit(vector[SHARE])), metric(self.second))
        if structure.is_warped:
            warp = InputWarping(*self._axes, vector[self.warping][self._is_warpable])
        return Kernel(structure.family, metric(self.first), structure.power, second, warp)

    def prior(self, vector: Floats, free: Booleans) -> tuple[float, Floats, Floats]:
        """-2 log prior density of the free entries, its gradient, and a bound on its curvature.

        Each entry has Student's t distribution with 3 degrees of freedom. The heavy tails let the
        data overrule the prior, as they must for a factor without effect.
        """
        deviations, spreads = (vector - self.centers)[free], 3 * np.square(self.widths[free])
        squares = np.square(deviations)
        curvatures = 8 / (spreads + squares)
        return float(4 * np.log1p(squares / spreads).sum()), curvatures * deviations, curvatures


def _warping_intervals(inputs: Floats) -> tuple[Floats, Floats]:
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    margins = _WARP_MARGIN * (high - low)
    return (
        np.minimum(low, np.maximum(low - margins, -0.5)),
        np.maximum(high, np.minimum(high + margins, 0.5)),
    )
