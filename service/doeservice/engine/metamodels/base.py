"""The interface that every kind of metamodel implements."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, get_args

from pydantic import Field

from doeservice.engine.core.limits import Limits
from doeservice.engine.core.schema import Name, Options, PlainData
from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.bounds import (
    response_bounds,
    with_saved_bounds,
    within_saved_bounds,
)
from doeservice.engine.metamodels.fit_result import Fit, FitReport
from doeservice.engine.metamodels.jumps import with_jump_named
from doeservice.engine.metamodels.outliers import fit_with_outliers_named, without_set_aside
from doeservice.engine.metamodels.predictor import Predictor
from doeservice.engine.study import Study

__all__ = ["Fit", "FitReport", "MetamodelOptions"]


class MetamodelOptions(Options):
    """The options of a kind of metamodel, and its behaviour as pure functions of them.

    A subclass declares ``kind: Literal["its_name"]`` and joins the union in `registry`. Its `fit`
    and `restore` are wrapped in what all kinds share, so that none can forget it: outliers and
    jumps are named, and predictions keep to the response's bounds.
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
            "The largest error that the verdict accepts: its root mean square over the region, as "
            "a share of the response's standard deviation there. The default is 0.2."
        ),
        examples=[0.1],
    )
    outliers: Literal["set_aside", "keep"] = Field(
        default="set_aside",
        description=(
            "`set_aside`: fit without penalty values such as 999 and gross outliers, and name "
            "them. `keep`: take every result as real."
        ),
        examples=["set_aside"],
    )

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        for name, wrap in ("fit", _shared_fit), ("restore", _shared_restore):
            if name in vars(cls):
                setattr(cls, name, wraps(vars(cls)[name])(wrap(vars(cls)[name])))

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


_FitMethod: TypeAlias = Callable[[MetamodelOptions, Study, ResponseData], Fit]
_RestoreMethod: TypeAlias = Callable[[MetamodelOptions, Study, PlainData], Predictor]


def _shared_fit(fit_kind: _FitMethod) -> _FitMethod:
    def fit(self: MetamodelOptions, study: Study, data: ResponseData) -> Fit:
        def fit_to(subset: ResponseData) -> Fit:
            if subset is not data:
                self.check(study, subset, Limits())
            return fit_kind(self, study, subset)

        if self.outliers == "keep":
            result = fit_to(data)
        else:
            result = fit_with_outliers_named(study, data, fit_to, partial(self.restore, study))
        result = with_jump_named(study, without_set_aside(data, result.parameters), result)
        bounds = response_bounds(study, data.response)
        return replace(result, parameters=with_saved_bounds(result.parameters, bounds))

    return fit


def _shared_restore(restore_kind: _RestoreMethod) -> _RestoreMethod:
    def restore(self: MetamodelOptions, study: Study, parameters: PlainData) -> Predictor:
        return within_saved_bounds(restore_kind(self, study, parameters), parameters)

    return restore
