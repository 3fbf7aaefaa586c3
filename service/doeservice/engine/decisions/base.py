"""The fitted metamodel that predictions and analyses work on, and what their answers share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError, Location
from doeservice.engine.core.scaling import working_unit
from doeservice.engine.core.schema import Floats, Report, finite_or_none
from doeservice.engine.metamodels.polynomial.model import Polynomial
from doeservice.engine.metamodels.predictor import Predictor, Statistic
from doeservice.engine.metamodels.validation.diagnostics import Verdict
from doeservice.engine.metamodels.validation.extrapolation import DataExtent
from doeservice.engine.study import Study

MAX_FACTORS = 200
# The work of an analysis is its number of predictions times the cost of one.
MAX_WORK = 2_000_000_000
# Predictions that differ by less than this share of their size are equal but for rounding.
ROUNDING = 1e-13
# A sample nearly always has a few points just outside the data.
_NOTABLE_SHARE = 0.01


class Answer(Report):
    response: str
    statistic: Statistic = Field(description="What the metamodel predicts of a scenario's runs.")
    verdict: Verdict = Field(description="On the metamodel; its diagnostics give the reasons.")
    warnings: list[str]


class PredictedValue(Report):
    predicted: float | None = Field(description="The metamodel's prediction there.")
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    extrapolated: bool = Field(description="Whether the point lies outside the range of the data.")


@dataclass(frozen=True)
class FittedMetamodel:
    """A metamodel of one response, with what is needed to judge its predictions.

    Attributes
    ----------
    study : Study
        The factors, responses and constraints of the experiment.
    response : str
        The name of the response that was fitted.
    predictor : Predictor
        The fitted model.
    verdict : Verdict
        Whether validation found the model adequate.
    points : ndarray of shape (n, k)
        The scenarios that it was fitted to.
    """

    study: Study
    response: str
    predictor: Predictor
    verdict: Verdict
    points: Floats

    @cached_property
    def extent(self) -> DataExtent:
        """The region that the data cover, outside which a prediction is an extrapolation."""
        return DataExtent(self.study.space, self.points)

    def check_factor_count(self) -> None:
        """Refuse more factors than an analysis can handle. Predictions have no such limit."""
        if len(self.study.factors) > MAX_FACTORS:
            raise InputError(
                f"This analysis takes up to {MAX_FACTORS} factors. Screen them first, and go on "
                "with the important ones in a follow-up experiment."
            )

    @property
    def cost(self) -> int:
        """The cost of one prediction: the model's terms (or scenarios) plus the factors."""
        model = self.predictor
        terms = len(model.columns) if isinstance(model, Polynomial) else len(self.points)
        return terms + len(self.study.factors)

    def check_work(self, predictions: int, remedy: str, location: Location) -> None:
        """Refuse an analysis that would take too many predictions of this metamodel."""
        if predictions * self.cost > MAX_WORK:
            raise InputError(
                f"This takes {predictions:,} predictions, and the limit for a metamodel of this "
                f"size is {MAX_WORK // self.cost:,}. {remedy}",
                location,
            )

    def predicted(self, points: Floats, confidence: float) -> list[dict[str, Any]]:
        """The fields of `PredictedValue` for each of the points (m, k)."""
        names = ("predicted", "std_error", "ci_low", "ci_high")
        rows = np.column_stack(self.predictor.predict(points, confidence))
        return [
            dict(zip(names, map(finite_or_none, row), strict=True), extrapolated=outside)
            for row, outside in zip(rows, self.extent.extrapolates(points).tolist(), strict=True)
        ]

    def answer(self, warnings: Iterable[str]) -> dict[str, Any]:
        """The fields of `Answer`."""
        return {
            "response": self.response,
            "statistic": self.predictor.statistic,
            "verdict": self.verdict,
            "warnings": list(dict.fromkeys([*self.verdict_warnings(), *warnings])),
        }

    def verdict_warnings(self) -> list[str]:
        """A warning if the metamodel was not found adequate."""
        if self.verdict == "adequate":
            return []
        return [
            f"The verdict on the metamodel of {self.response!r} is {self.verdict!r}, and this "
            "answer is no better than that model; its diagnostics say why."
        ]

    def warnings_at(self, points: Floats, values: Floats) -> list[str]:
        """Warnings for an answer that rests on predictions (m,) at points (m, k)."""
        warnings = []
        if (share := self.extent.extrapolates(points).mean()) >= _NOTABLE_SHARE:
            part = "the point" if len(points) == 1 else f"{share:.0%} of the points"
            warnings.append(
                f"The data on {self.response!r} do not cover {part}, so this answer rests on "
                "extrapolation. Run scenarios there, and fit again."
            )
        if np.isnan(values).any():
            warnings.append(
                "The metamodel has no finite prediction at some points; what needs those is null."
            )
        return warnings


def in_working_unit(values: Floats) -> tuple[float, Floats]:
    """A unit in which the values' squares are finite, and the values in it. NaN stays NaN."""
    unit = working_unit(np.nan_to_num(values))
    return unit, values / unit


def reported(values: Floats) -> list[float | None]:
    return [finite_or_none(value) for value in values]
