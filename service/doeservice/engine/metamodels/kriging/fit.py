"""From data to a model by likelihood."""

from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.metamodels.kriging.calibration import calibrate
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
