"""A small method and a small metamodel, written as a contributor would write them."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import generator
from doeservice.engine.core.schema import Count
from doeservice.engine.data import collect
from doeservice.engine.metamodels.base import Fit, FitReport, MetamodelOptions
from doeservice.engine.metamodels.formula import Formula, FormulaTerm
from doeservice.engine.metamodels.predictor import Predictions
from doeservice.engine.metamodels.validation.cross_validation import diagnose
from doeservice.engine.method import Findings, Method, Step, Stop
from doeservice.engine.recommendation import Recommendation


class RandomSearchFindings(Findings):
    lowest_output: float | None


class RandomSearch(Method):
    """Try random scenarios, and report the lowest output."""

    budget_option: ClassVar = "draws"
    findings_type: ClassVar = RandomSearchFindings

    method: Literal["random_search"] = Field(examples=["random_search"])
    draws: Count = Field(default=6, description="How many scenarios to try.", examples=[6])

    @classmethod
    def recommend(cls, question):
        if question.goal == "minimum":
            yield Recommendation({}, "It assumes nothing.", rank=9, scenarios=6)

    def suggested_fit(self, findings):
        return {"kind": "grand_mean"}

    def step(self, study, history, state, demand):
        if len(history) >= self.draws:
            return Step(stop=Stop("draws", "All the draws have been made."))
        unit = generator(study.seed, "random search", len(history)).random((1, len(study.space)))
        return Step(study.space.from_unit(unit))

    def summarize(self, study, history, state):
        outputs = collect(study, history, study.responses[0]).estimates
        return RandomSearchFindings(
            finding=f"Tried {len(outputs)} scenarios.", lowest_output=min(outputs, default=None)
        )


class GrandMeanReport(FitReport):
    grand_mean: float


class GrandMeanPredictor:
    statistic = "mean"

    def __init__(self, mean):
        self._mean = mean

    def means(self, points):
        return np.full(len(points), self._mean)

    def predict(self, points, confidence):
        unknown = np.full(len(points), np.nan)
        return Predictions(self.means(points), unknown, unknown, unknown)

    def export(self):
        intercept = FormulaTerm(coefficient=self._mean, factors=[], levels=[])
        return Formula(offset=0, scale=1, units="coded", terms=[intercept])


class GrandMean(MetamodelOptions):
    """The mean of all scenarios, everywhere."""

    report_type: ClassVar = GrandMeanReport

    kind: Literal["grand_mean"] = Field(examples=["grand_mean"])

    def check(self, study, data, limits):
        if len(data) < 2:
            raise InputError("A grand mean needs two scenarios.")

    def is_slow(self, study, scenario_count):
        return False

    def fit(self, study, data):
        outputs, count = data.estimates, len(data)
        mean = float(outputs.mean())
        diagnostics = diagnose(
            data,
            fitted=np.full(count, mean),
            predicted=(outputs.sum() - outputs) / (count - 1),
            std_errors=np.full(count, outputs.std(ddof=1)),
            degrees_of_freedom=count - 1,
            advice="Fit Kriging.",
        )
        return Fit({"version": 1, "mean": mean}, GrandMeanReport(grand_mean=mean), diagnostics)

    def restore(self, study, parameters):
        return GrandMeanPredictor(parameters["mean"])
