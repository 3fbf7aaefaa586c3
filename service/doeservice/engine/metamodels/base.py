"""The interface behind which every kind of metamodel stands."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, NamedTuple, Protocol, TypeAlias, get_args

from pydantic import Field

from doeservice.engine.analysis.diagnostics import Diagnostics
from doeservice.engine.data import ResponseData
from doeservice.engine.limits import Limits
from doeservice.engine.metamodels.formula import Formula
from doeservice.engine.schema import Floats, Name, Options, PlainData, Report
from doeservice.engine.study import Study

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


class FitReport(Report):
    """What a user reads of a fit. Each kind adds its own fields."""

    warnings: list[str] = Field(default=[], description="What to know before trusting the fit.")

    def ranked_factors(self) -> list[str]:
        """The factors that the fit shows to matter, the most influential first, if it can tell."""
        return []


@dataclass(frozen=True)
class Fit:
    # With the factors, all that is needed to predict. It has a "version" for its layout.
    parameters: PlainData
    report: FitReport
    diagnostics: Diagnostics


class MetamodelOptions(Options):
    """The options of a kind of metamodel, and its behaviour as pure functions of them.

    A subclass declares ``kind: Literal["its_name"]`` and joins the union in `registry`.
    """

    report_type: ClassVar[type[FitReport]] = FitReport

    response: Name | None = Field(
        default=None,
        description="The response to model. It may be left out when there is only one.",
        examples=["wait"],
    )
    tolerance: Annotated[float, Field(gt=0, le=10)] | None = Field(
        default=None,
        description=(
            "The error that you can live with, for the verdict: its root mean square as a share of "
            "the response's standard deviation over the scenarios. Left out, it is 0.2 for errors "
            "of prediction, and 0.05 for a misfit that replications prove."
        ),
        examples=[0.1],
    )

    @classmethod
    def kind_name(cls) -> str:
        """The value of its `kind` field."""
        name: str = get_args(cls.model_fields["kind"].annotation)[0]
        return name

    @classmethod
    def presets(cls) -> dict[str, PlainData]:
        """The choices that a form offers for this kind: by label, the options besides `kind`."""
        return {cls.kind_name().replace("_", " ").capitalize(): {}}

    def title(self) -> str:
        return f"{self.kind_name().replace('_', ' ').capitalize()} model"

    def fitted_options(self, report: PlainData) -> "MetamodelOptions":
        """The options of the model that a fit ended with. Only a kind that chooses has others."""
        return self

    @abstractmethod
    def check(self, study: Study, data: ResponseData, limits: Limits) -> None:
        """Raise an `InputError` for too little data or too large a job. Must be quick."""

    @abstractmethod
    def is_slow(self, study: Study, scenario_count: int) -> bool:
        """Whether a fit may take over a few tenths of a second, and so needs its own process."""

    @abstractmethod
    def fit(self, study: Study, data: ResponseData) -> Fit:
        """Fit data that passed `check`. It may still raise an `InputError`."""

    @abstractmethod
    def restore(self, study: Study, parameters: PlainData) -> Predictor:
        """The predictor of an earlier fit."""
