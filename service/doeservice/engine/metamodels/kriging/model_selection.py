"""The choice of a model's form: each addition must earn its place in the likelihood.

From data to a model by likelihood.
"""

from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.kriging.calibration import calibrate
from doeservice.engine.metamodels.kriging.hyperparameters import (
    NUGGET,
    SHARE,
    VARIANCE,
    Form,
    Layout,
)
from doeservice.engine.metamodels.kriging.kernels import FamilyName, Kernel, Metric
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.reml import MIN_VARIANCE, Optimum, descend
from doeservice.engine.metamodels.kriging.training import TrainingSet

# Forms are compared on a few scenarios; the winner is then refined on more.
_FIRST_SIZE = 150
_FIRST_SIZE_PER_FACTOR = 10
MAX_SIZE = 2_000
# Below this many scenarios the likelihood often has several optima, and a second start is cheap.
_SMALL_SIZE = 50

# What bends or a second layer must gain in deviance, besides 1 for each factor.
_PRICE_OF_ADDITION = 4.0
# The Gaussian correlation pays too, since it is the one that errs most when it is wrong.
_PRICE_OF_GAUSSIAN = 6.0
# The same for a nugget that nobody asked for.
_PRICE_OF_NOISE = 12.0
_POWERS = (2.0, 1.95, 1.8, 1.5, 1.0)

# When a nugget is estimated; `if_plain` means only where the data plainly demand one.
NuggetRule: TypeAlias = Literal["always", "if_plain", "never"]


class Wishes(NamedTuple):
    """What a user has fixed. A family alone means a textbook model, with no additions."""

    family: FamilyName | None = None
    power: float | None = None
    nugget: NuggetRule = "never"


class Search:
    def __init__(self, training: TrainingSet, wishes: Wishes) -> None:
        self.layout = Layout(training)
        self._wishes = wishes
        self._factor_count = max(int(training.varies.sum()), 1)
        self._many = training.thinned(MAX_SIZE)
        self._few = self._many.thinned(
            max(_FIRST_SIZE, _FIRST_SIZE_PER_FACTOR * self._factor_count)
        )

    def run(self) -> Optimum:
        plain = self._plain(has_nugget=self._wishes.nugget == "always")
        best = self._elaborate(plain)
        if self._wishes.nugget == "if_plain" and self._may_be_noisy(best):
            goal = plain.objective - _PRICE_OF_NOISE
            noisy = self._plain(has_nugget=True, goal=goal)
            # A second layer can mimic noise, so against it the nugget needs no margin.
            if noisy.objective < goal:
                best = min(best, self._elaborate(noisy), key=self._score)
        return best if self._many is self._few else self.refine(best.form, best.vector)

    def refine(self, form: Form, start: Floats) -> Optimum:
        return descend(self._many, self.layout, form, start)

    def _plain(self, has_nugget: bool, goal: float = np.inf) -> Optimum:
        form = Form(self._wishes.family or "cauchy", self._wishes.power or 2.0)
        form = form._replace(has_nugget=has_nugget)
        # Dense data leave a start with long length scales to the mercy of rounding.
        spacing = len(self._few) ** (-1 / self._factor_count)
        start = self._stretched(self.layout.centers, 1.0 if has_nugget else min(1.0, 6 * spacing))
        best = descend(self._few, self.layout, form, start, goal)
        if len(self._few) < _SMALL_SIZE:
            best = self._challenge(best, form, self._stretched(self.layout.centers, 4))
        return best

    def _elaborate(self, best: Optimum) -> Optimum:
        if self._wishes.family == "power_exponential" and self._wishes.power is None:
            for power in _POWERS[1:]:
                best = self._challenge(best, best.form._replace(power=power), best.vector)
        if self._wishes.family is not None:
            return best

        size = len(self._few) - len(self._few.trend)
        if size >= 3 * self._factor_count + 2:
            best = self._challenge(best, best.form._replace(is_warped=True), best.vector)
        if size >= 5 * self._factor_count + 4:
            best = self._challenge(best, best.form._replace(is_layered=True), self._split(best))
        best = self._other_family(best, "gaussian", 0.75)
        if best.form.family == "cauchy":
            best = self._other_family(best, "matern52", 1.6)
        if best.form.family == "matern52":
            best = self._other_family(best, "matern32", 1.5)
        return best

    def _other_family(self, best: Optimum, family: FamilyName, stretch: float) -> Optimum:
        start = self._stretched(best.vector, stretch)
        return self._challenge(best, best.form._replace(family=family), start)

    def _challenge(self, best: Optimum, form: Form, start: Floats) -> Optimum:
        goal = self._score(best) - self._price(form)
        challenger = descend(self._few, self.layout, form, start, goal)
        return min(best, challenger, key=self._score)

    def _stretched(self, vector: Floats, stretch: float) -> Floats:
        """With the length scales of the factors that vary multiplied."""
        stretched = vector.copy()
        for places in self.layout.first, self.layout.second:
            stretched[places] += np.log(stretch) * self._many.varies
        return stretched

    def _split(self, best: Optimum) -> Floats:
        """A start at which a second layer takes over the factor with the shortest length scale."""
        layout, vector, varies = self.layout, best.vector.copy(), self._many.varies
        first, second = vector[layout.first], vector[layout.second]
        roughest = np.where(varies, first - layout.centers[layout.first], np.inf).argmin()
        second[:] = first + 2 * varies
        second[roughest] = first[roughest]
        first[roughest] += 1.5
        vector[SHARE] = -1.5
        return vector

    def _may_be_noisy(self, best: Optimum) -> bool:
        """Whether the model leaves enough unexplained for noise to matter."""
        # The deviance is about n (1 + log v), v being the typical variance of a prediction.
        typical_variance = np.exp(best.objective / len(self._few) - 1)
        return bool(typical_variance > 1e-3 * self._few.values.var())

    def _price(self, form: Form) -> float:
        additions = (form.is_warped + form.is_layered) * (_PRICE_OF_ADDITION + self._factor_count)
        return additions + _PRICE_OF_GAUSSIAN * (form.family == "gaussian")

    def _score(self, optimum: Optimum) -> float:
        return optimum.objective + self._price(optimum.form)


# Two values fix the mean and the variance, and leave nothing for the correlation.
MIN_SCENARIOS = 3

# A warm start keeps its form until the data have grown by this factor.
_GROWTH = 1.1


class WarmStart(NamedTuple):
    """Where an earlier fit ended."""

    form: Form
    vector: Floats
    searched_size: int  # the number of scenarios on which the form was chosen

    def to_plain(self) -> PlainData:
        return {
            "form": self.form._asdict(),
            "vector": self.vector.tolist(),
            "searched_size": self.searched_size,
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        vector = np.array(plain["vector"], dtype=float)
        return cls(Form(**plain["form"]), vector, plain["searched_size"])


def fit_by_likelihood(
    training: TrainingSet, wishes: Wishes, start: WarmStart | None = None
) -> tuple[KrigingModel, WarmStart]:
    """Fit values that are not constant."""
    search, size = Search(training, wishes), len(training)
    if start is not None and start.searched_size <= size <= _GROWTH * start.searched_size:
        optimum, size = search.refine(start.form, start.vector), start.searched_size
    else:
        optimum = search.run()
    model = _model_at(training, search.layout, optimum)
    return model, WarmStart(optimum.form, optimum.vector, size)


def constant_model(training: TrainingSet) -> KrigingModel:
    """For values that are all 0."""
    kernel = Kernel("gaussian", Metric(training.spreads, training.is_categorical))
    return KrigingModel(training, kernel, 0.0, degrees_of_freedom=len(training) - 1.0)


def _model_at(training: TrainingSet, layout: Layout, optimum: Optimum) -> KrigingModel:
    """The model of all the data, with the parameters that a search has found."""
    form, vector = optimum.form, optimum.vector
    nugget = float(np.exp(vector[NUGGET])) if form.has_nugget else 0.0
    variance = float(np.exp(vector[VARIANCE]))
    model = KrigingModel(training, layout.kernel(form, vector), variance, nugget=nugget)
    if not training.is_noisy:
        degrees = len(training) - len(training.trend)
        model.process_variance = max(model.system.sum_of_squares / degrees, MIN_VARIANCE)
    calibrate(model, optimum.effective_count)
    return model
