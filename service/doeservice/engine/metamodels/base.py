"""The interface that every kind of metamodel implements."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, get_args

from pydantic import Field

from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import Name, Options, PlainData, Report
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.predictor import Predictor
from doeservice.engine.metamodels.validation.diagnostics import Diagnostics
from doeservice.engine.study import Study


class FitReport(Report):
    """What a user reads of a fit. Each kind adds its own fields."""

    warnings: list[str] = Field(default=[], description="What to know before trusting the fit.")

    def ranked_factors(self) -> list[str]:
        """The factors that the fit shows to matter, the most influential first, if it can tell."""
        return []


@dataclass(frozen=True)
class Fit:
    """The result of fitting a metamodel."""

    # All that is needed to predict, besides the factors. Its "version" key identifies the layout.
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
            "The largest error that the verdict accepts: its root mean square as a share of the "
            "response's standard deviation over the scenarios. The default is 0.2 for prediction "
            "errors, and 0.05 for a lack of fit that replications show to be significant."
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
