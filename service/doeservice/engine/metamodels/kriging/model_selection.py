"""Model selection: the kernel's structure is chosen by penalized restricted likelihood.

The search starts from the simplest structure. It keeps input warping, a second additive component,
another correlation family or a nugget only if that lowers the deviance by more than a complexity
penalty. The parameters of each structure are estimated in `reml`.
"""

from dataclasses import replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.gaussian_process.kernels import (
    AnisotropicMetric,
    FamilyName,
    Kernel,
)
from doeservice.engine.metamodels.kriging.calibration import calibrate
from doeservice.engine.metamodels.kriging.hyperparameters import (
    NUGGET,
    SHARE,
    VARIANCE,
    KernelStructure,
    ParameterLayout,
)
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.reml import (
    MIN_VARIANCE,
    SMALL_SIZE,
    RemlEstimate,
    estimate_reml,
)
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.metamodels.variance_function import smoothed_variances

# Structures are compared on a subset of the scenarios, and the best is refined on a larger one.
_SELECTION_SIZE = 150
_SELECTION_SIZE_PER_FACTOR = 10
MAX_ESTIMATION_SIZE = 2_000

# Input warping or a second component must lower the deviance by this much, plus 1 for each factor.
_ADDITION_PENALTY = 4.0
# The Gaussian correlation is penalized too, because it errs most when it is the wrong choice.
_GAUSSIAN_PENALTY = 6.0
# The penalty on a nugget that the user did not ask for.
_NUGGET_PENALTY = 12.0
_POWERS = (2.0, 1.95, 1.8, 1.5, 1.0)

# When a nugget is estimated; `if_evident` means only if the data clearly need one.
NuggetRule: TypeAlias = Literal["always", "if_evident", "never"]

# Two values fix the mean and the variance, and leave nothing for the correlation.
MIN_SCENARIOS = 3

# A warm start keeps its structure until the data have grown by this factor.
_MAX_WARM_START_GROWTH = 1.1


class FixedHyperparameters(NamedTuple):
    """What the user has fixed. A given family means a textbook model, with no additions."""

    family: FamilyName | None = None
    power: float | None = None
    nugget: NuggetRule = "never"


class WarmStart(NamedTuple):
    """The result of an earlier fit, from which the next fit can start."""

    structure: KernelStructure
    vector: Floats
    searched_size: int  # the number of scenarios on which the structure was chosen

    def serves(self, size: int) -> bool:
        """Whether its structure is kept for this many scenarios."""
        return self.searched_size <= size <= _MAX_WARM_START_GROWTH * self.searched_size

    def to_plain(self) -> PlainData:
        return {
            "form": self.structure._asdict(),
            "vector": self.vector.tolist(),
            "searched_size": self.searched_size,
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        vector = np.array(plain["vector"], dtype=float)
        return cls(KernelStructure(**plain["form"]), vector, plain["searched_size"])


def fit_by_likelihood(
    training: TrainingSet, fixed: FixedHyperparameters, start: WarmStart | None = None
) -> tuple[KrigingModel, WarmStart]:
    """Select the kernel's structure, estimate its parameters by REML, and calibrate the model.

    Parameters
    ----------
    training
        The data, which must not be constant.
    fixed
        What the user has fixed.
    start
        An earlier result. Its structure is kept until the data have grown by a tenth.

    Returns
    -------
    KrigingModel, WarmStart
        The model of all the data, and the start for a later fit.
    """
    size = len(training)
    if start and not start.serves(size):
        start = None
    if training.replications or (fixed.nugget == "always" and _has_plain_noise(training)):
        training = _with_noise_of_single_runs(training, fixed)
    search = _StructureSearch(training, fixed)
    if start:
        estimate, size = search.refine(start.structure, start.vector), start.searched_size
    else:
        estimate = search.run()
    if (
        fixed.nugget == "if_evident"
        and estimate.structure.has_nugget
        and _has_plain_noise(training)
    ):
        return fit_by_likelihood(training, fixed._replace(nugget="always"))
    model = _model_at(training, search.layout, estimate)
    return model, WarmStart(estimate.structure, estimate.vector, size)


def selection_set(training: TrainingSet) -> TrainingSet:
    """The scenarios on which models are compared: all of them, unless they are many."""
    size = max(_SELECTION_SIZE, _SELECTION_SIZE_PER_FACTOR * int(training.varies.sum()))
    return training.thinned(MAX_ESTIMATION_SIZE).thinned(size)


def constant_model(training: TrainingSet) -> KrigingModel:
    """The model of a training set whose values are all 0."""
    kernel = Kernel("gaussian", AnisotropicMetric(training.spreads, training.is_categorical))
    return KrigingModel(training, kernel, 0.0, degrees_of_freedom=len(training) - 1.0)


class _StructureSearch:
    """A forward search over kernel structures, on subsets of the data if these are many."""

    def __init__(self, training: TrainingSet, fixed: FixedHyperparameters) -> None:
        self.layout = ParameterLayout(training)
        self._fixed = fixed
        self._factor_count = max(int(training.varies.sum()), 1)
        self._refinement_set = training.thinned(MAX_ESTIMATION_SIZE)
        self._selection_set = selection_set(self._refinement_set)

    def run(self) -> RemlEstimate:
        simplest = self.fit_simplest(has_nugget=self._fixed.nugget == "always")
        best = self._try_additions(simplest)
        if self._fixed.nugget == "if_evident" and self._may_be_noisy(best):
            goal = simplest.objective - _NUGGET_PENALTY
            noisy = self.fit_simplest(has_nugget=True, goal=goal)
            # A second component can mimic noise, so the nugget competes with it without a penalty.
            if noisy.objective < goal:
                best = min(best, self._try_additions(noisy), key=self._penalized_deviance)
        return (
            best
            if self._refinement_set is self._selection_set
            else self.refine(best.structure, best.vector)
        )

    def refine(self, structure: KernelStructure, start: Floats) -> RemlEstimate:
        return estimate_reml(self._refinement_set, self.layout, structure, start)

    def fit_simplest(self, has_nugget: bool, goal: float = np.inf) -> RemlEstimate:
        structure = KernelStructure(self._fixed.family or "cauchy", self._fixed.power or 2.0)
        structure = structure._replace(has_nugget=has_nugget)
        # With dense data, long length scales would make the first steps depend on rounding errors.
        spacing = len(self._selection_set) ** (-1 / self._factor_count)
        start = self._rescaled(self.layout.centers, 1.0 if has_nugget else min(1.0, 6 * spacing))
        best = estimate_reml(self._selection_set, self.layout, structure, start, goal)
        # With few scenarios the likelihood often has several optima.
        if len(self._selection_set) < SMALL_SIZE:
            best = self._try_structure(best, structure, self._rescaled(self.layout.centers, 4))
        return best

    def _try_additions(self, best: RemlEstimate) -> RemlEstimate:
        if self._fixed.family == "power_exponential" and self._fixed.power is None:
            for power in _POWERS[1:]:
                best = self._try_structure(best, best.structure._replace(power=power), best.vector)
        if self._fixed.family is not None:
            return best

        size = len(self._selection_set) - len(self._selection_set.trend)
        if size >= 3 * self._factor_count + 2:
            best = self._try_structure(best, best.structure._replace(is_warped=True), best.vector)
        if size >= 5 * self._factor_count + 4:
            best = self._try_structure(
                best, best.structure._replace(is_layered=True), self._additive_start(best)
            )
        best = self._try_family(best, "gaussian", 0.75)
        if best.structure.family == "cauchy":
            best = self._try_family(best, "matern52", 1.6)
        if best.structure.family == "matern52":
            best = self._try_family(best, "matern32", 1.5)
        return best

    def _try_family(
        self, best: RemlEstimate, family: FamilyName, multiplier: float
    ) -> RemlEstimate:
        start = self._rescaled(best.vector, multiplier)
        return self._try_structure(best, best.structure._replace(family=family), start)

    def _try_structure(
        self, best: RemlEstimate, structure: KernelStructure, start: Floats
    ) -> RemlEstimate:
        goal = self._penalized_deviance(best) - self._complexity_penalty(structure)
        candidate = estimate_reml(self._selection_set, self.layout, structure, start, goal)
        return min(best, candidate, key=self._penalized_deviance)

    def _rescaled(self, vector: Floats, multiplier: float) -> Floats:
        """The vector with the length scales of the varying factors multiplied by `multiplier`."""
        rescaled = vector.copy()
        for entries in self.layout.first, self.layout.second:
            rescaled[entries] += np.log(multiplier) * self._refinement_set.varies
        return rescaled

    def _additive_start(self, best: RemlEstimate) -> Floats:
        """A start at which a second component takes the factor with the shortest length scale."""
        layout, vector, varies = self.layout, best.vector.copy(), self._refinement_set.varies
        first, second = vector[layout.first], vector[layout.second]
        roughest = np.where(varies, first - layout.centers[layout.first], np.inf).argmin()
        second[:] = first + 2 * varies
        second[roughest] = first[roughest]
        first[roughest] += 1.5
        vector[SHARE] = -1.5
        return vector

    def _may_be_noisy(self, best: RemlEstimate) -> bool:
        """Whether the model leaves enough unexplained for noise to matter."""
        # The deviance is about n (1 + log v), v being the typical variance of a prediction.
        typical_variance = np.exp(best.objective / len(self._selection_set) - 1)
        return bool(typical_variance > 1e-3 * self._selection_set.values.var())

    def _complexity_penalty(self, structure: KernelStructure) -> float:
        additions = (structure.is_warped + structure.is_layered) * (
            _ADDITION_PENALTY + self._factor_count
        )
        return additions + _GAUSSIAN_PENALTY * (structure.family == "gaussian")

    def _penalized_deviance(self, estimate: RemlEstimate) -> float:
        return estimate.objective + self._complexity_penalty(estimate.structure)


def _has_plain_noise(training: TrainingSet) -> bool:
    """Whether a nugget would be all the noise, and the same everywhere."""
    return not training.is_noisy and training.nugget_shape is None


def _with_noise_of_single_runs(training: TrainingSet, fixed: FixedHyperparameters) -> TrainingSet:
    """The training set with a noise model that counts the residuals of single runs.

    A squared residual estimates the variance with the share of a degree of freedom that the fit
    has left it (Smyth 2002). The fit has the simplest structure, which mimics noise least.
    """
    search, replications = _StructureSearch(training, fixed), training.replications
    model = _model_at(training, search.layout, search.fit_simplest(fixed.nugget == "always"))
    errors, error_variances = model.system.leave_one_out
    noise_shares = np.nan_to_num(model.noise / model.process_variance / error_variances)
    variances = noise_shares * np.square(np.nan_to_num(errors))
    degrees_of_freedom = np.minimum(noise_shares, 1)
    if replications:
        counts, ratios = replications
        variances = np.where(counts > 1, ratios * training.noise * counts, variances)
        degrees_of_freedom = np.where(counts > 1, counts - 1, degrees_of_freedom)
    if not variances @ degrees_of_freedom > 0:
        return training
    smoothed = smoothed_variances(
        training.inputs, training.is_categorical, variances, degrees_of_freedom
    )
    if replications:
        return replace(training, noise=smoothed / replications.counts, replications=None)
    return replace(training, nugget_shape=smoothed / smoothed.mean())


def _model_at(
    training: TrainingSet, layout: ParameterLayout, estimate: RemlEstimate
) -> KrigingModel:
    """The model of all the data, with the parameters that a search has found."""
    structure, vector = estimate.structure, estimate.vector
    nugget = float(np.exp(vector[NUGGET])) if structure.has_nugget else 0.0
    variance = float(np.exp(vector[VARIANCE]))
    model = KrigingModel(training, layout.kernel(structure, vector), variance, nugget=nugget)
    if not training.is_noisy:
        degrees_of_freedom = len(training) - len(training.trend)
        model.process_variance = max(model.system.sum_of_squares / degrees_of_freedom, MIN_VARIANCE)
    calibrate(model, estimate.effective_count)
    return model
