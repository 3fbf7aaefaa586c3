"""A model of curves as a predictor in the user's units, with its saved and exported forms."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from doeservice.engine.core.schema import Floats, PlainData, Report, finite_or_none
from doeservice.engine.metamodels.bounds import clipped
from doeservice.engine.metamodels.curves.model import CurveModel, nullable
from doeservice.engine.metamodels.formula import Formula
from doeservice.engine.metamodels.kriging.calibration import critical_value
from doeservice.engine.metamodels.kriging.predictor import formula_of
from doeservice.engine.metamodels.predictor import Predictions, Statistic
from doeservice.engine.study import Study


class CurveFormula(Report):
    """The curve is `mean` plus the sum of each score times its component, within any bounds."""

    index: list[float]
    mean: list[float | None] = Field(description="Null where the runs had too few values.")
    components: list[list[float]]
    scores: list[Formula] = Field(description="The formula of each component's score.")
    low: float | None = Field(description="Smaller values are raised to this.")
    high: float | None = Field(description="Larger values are lowered to this.")


@dataclass(frozen=True)
class CurvePredictor:
    """Predicts the expected curve at m places, so its band leaves out the noise of a new run."""

    statistic: ClassVar[Statistic] = "mean"

    model: CurveModel
    index: Floats  # (m,)
    bounds: tuple[float, float]
    # Both (m,), in the square of the model's unit: how much the scenarios' expected curves differ,
    # and the noise of a run, which is NaN unless replications have shown it.
    scenario_variances: Floats
    run_variances: Floats

    @property
    def degrees_of_freedom(self) -> float:
        return min((score.degrees_of_freedom for score in self.model.scores), default=1.0)

    def means(self, points: Floats) -> Floats:
        """The curves alone (p, m) at points (p, k)."""
        with np.errstate(over="ignore"):
            return (self.model.unit * self.model.means(points)).clip(*self.bounds)

    def predict(self, points: Floats, confidence: float) -> Predictions:
        """The curves with a band that holds at each place by itself; every array is (p, m)."""
        return self.band(*self.model.score_moments(points), confidence)

    def band(self, scores: Floats, score_variances: Floats, confidence: float) -> Predictions:
        """The same (..., m) from the model's `score_moments` (..., r)."""
        model = self.model
        means = model.mean + scores @ model.components
        deviations = np.sqrt(model.curve_variances(score_variances))
        margins = critical_value(confidence, self.degrees_of_freedom) * deviations
        with np.errstate(over="ignore", invalid="ignore"):
            parts = (means, deviations, means - margins, means + margins)
            return clipped(Predictions(*(model.unit * part for part in parts)), *self.bounds)

    def export(self) -> CurveFormula:
        model, (low, high) = self.model, map(finite_or_none, self.bounds)
        return CurveFormula(
            index=self.index.tolist(),
            mean=nullable(model.unit * model.mean),
            components=(model.unit * model.components).tolist(),
            scores=[formula_of(score) for score in model.scores],
            low=low,
            high=high,
        )

    def to_plain(self) -> PlainData:
        return {
            "version": 1,
            "curves": self.model.to_plain(),
            "response_bounds": [finite_or_none(bound) for bound in self.bounds],
            "scenario_variances": nullable(self.scenario_variances),
            "run_variances": nullable(self.run_variances),
        }

    @classmethod
    def restore(cls, study: Study, response: str, parameters: PlainData) -> Self:
        """Raises a `ValueError` for parameters of another layout or another index."""
        if parameters["version"] != 1:
            raise ValueError("the parameters come from a newer release")
        index = study.indexes[study.response(response).source]
        model = CurveModel.from_plain(study.space, parameters["curves"])
        variances = np.array([parameters["scenario_variances"], parameters["run_variances"]], float)
        by_place = (model.mean, model.truncation_variances, model.inflation, variances[0])
        if any(each.shape != index.shape for each in by_place):
            raise ValueError("the parameters do not fit the index")
        low, high = parameters["response_bounds"]
        bounds = -np.inf if low is None else float(low), np.inf if high is None else float(high)
        return cls(model, index, bounds, variances[0], variances[1])
