"""Studies and data for the tests of regression and validation."""

import json

import numpy as np

from doeservice.engine.core.limits import Limits
from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.polynomial.options import PolynomialOptions
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key


def study_of(names="x", low=-1.0, high=1.0, **fields):
    return Study(factors=[{"name": name, "low": low, "high": high} for name in names], **fields)


def data_of(study, points, outputs, seeds=None):
    """One run for each row of points; equal rows are replications."""
    rows = np.array(points, dtype=float).reshape(len(outputs), len(study.space))
    scenarios = {}
    for position, (point, output) in enumerate(zip(rows, outputs, strict=True)):
        key = point_key(point)
        runs = scenarios.setdefault(key, Scenario(len(scenarios) + 1, key, point)).runs
        seed = None if seeds is None else seeds[position]
        runs.append(Run(len(runs) + 1, "completed", {"y": float(output)}, seed))
    return collect(study, scenarios.values(), study.responses[0])


def fit_polynomial(study, points, outputs, seeds=None, **fields):
    """Check and fit, and make sure that all of the fit can be written as JSON."""
    options, data = (
        PolynomialOptions(kind="polynomial", **fields),
        data_of(study, points, outputs, seeds),
    )
    options.check(study, data, Limits())
    fit = options.fit(study, data)
    json.dumps(
        [fit.parameters, fit.report.model_dump(), fit.diagnostics.model_dump()], allow_nan=False
    )
    return fit


def predict(study, fit, points, confidence=0.95):
    saved = json.loads(json.dumps(fit.parameters))
    predictor = PolynomialOptions(kind="polynomial").restore(study, saved)
    return predictor.predict(np.array(points, dtype=float), confidence)


def column(fit, statistic):
    return [getattr(coefficient, statistic) for coefficient in fit.report.coefficients]
