"""What a fitted metamodel of any kind can do: predict, and give its formula."""

from typing import Literal, NamedTuple, Protocol, TypeAlias

from doeservice.engine.core.schema import Floats
from doeservice.engine.metamodels.formula import Formula

# What a prediction is of. Undoing a transform of the response gives the median of its runs.
Statistic: TypeAlias = Literal["mean", "median"]


class Predictions(NamedTuple):
    """The expected response at m points; each has shape (m,), with NaN for what is unknown."""

    mean: Floats
    std_error: Floats
    ci_low: Floats
    ci_high: Floats


class Predictor(Protocol):
    @property
    def statistic(self) -> Statistic:
        """What the `mean` of its predictions holds."""

    def means(self, points: Floats) -> Floats:
        """The predictions alone (m,) at points (m, k), which cost far less than their errors."""

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """Predict at points (m, k) in natural units, in memory that does not grow with m × n."""

    def export(self) -> Formula:
        """The formula of `means`, as plain numbers."""
