"""From data to a model by likelihood, and the width of its error bars."""

from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.metamodels.kriging.descent import Optimum
from doeservice.engine.metamodels.kriging.kernel import Kernel, Metric
from doeservice.engine.metamodels.kriging.likelihood import SMALLEST_VARIANCE
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.parameters import NUGGET, VARIANCE, Form, Layout
from doeservice.engine.metamodels.kriging.search import Search, Wishes
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.schema import Floats, PlainData

# Two values fix the mean and the variance, and leave nothing for the correlation.
FEWEST_SCENARIOS = 3

# A deterministic response is no draw from a Gaussian process, so these are empirical: they were
# set for coverage on the standard test functions.
_LEAST_ALLOWANCE = 1.15
_MOST_COUNTED_FACTORS = 5
_LEAST_OVERCONFIDENCE = 0.25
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
        model.process_variance = max(model.system.sum_of_squares / degrees, SMALLEST_VARIANCE)
    calibrate(model, optimum.effective_count)
    return model


def calibrate(model: KrigingModel, parameter_count: float) -> None:
    """Set the inflation and the degrees of freedom, from the leave-one-out errors."""
    training, overconfidence = model.training, model.overconfidence
    degrees = len(training) - len(training.trend)
    parameter_count = min(max(parameter_count, 0.0), degrees)
    # The parameters were tuned to these very data, so new errors are larger than those seen.
    tuning = parameter_count / degrees
    if model.noise.any():
        model.inflation = max(overconfidence, 1.0) * (1 + tuning)
    else:
        factor_count = min(int(training.varies.sum()), _MOST_COUNTED_FACTORS)
        allowance = _LEAST_ALLOWANCE + (1 + factor_count) * tuning
        model.inflation = max(overconfidence, _LEAST_OVERCONFIDENCE) * allowance
    model.degrees_of_freedom = max(degrees - parameter_count, degrees / 3, 1.0)
    if training.common_seeds is not None:
        shared = training.common_seeds.degrees_of_freedom
        model.degrees_of_freedom = min(model.degrees_of_freedom, shared)
