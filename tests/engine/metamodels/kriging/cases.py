"""Studies, data and test functions that the Kriging tests share."""

import json

import numpy as np

from doeservice.engine.core.limits import Limits
from doeservice.engine.data import collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.study import Study
from doeservice.engine.study.space import point_key


def unit_cube(factor_count, **fields):
    factors = [{"name": f"x{i}", "low": 0.0, "high": 1.0} for i in range(factor_count)]
    return Study(factors=factors, **fields)


def hypercube(size, factor_count, seed=0):
    rng = np.random.default_rng(seed)
    ranks = rng.random((size, factor_count)).argsort(axis=0)
    return (ranks + rng.random(ranks.shape)) / size


def wave(points):
    return np.sin(5 * points[..., 0]) + 2 * points[..., 1] ** 2


def observed(number, point, sample):
    """A scenario that was simulated elsewhere, with one output or several."""
    runs = [
        Run(replication, "completed", {"y": float(output)}, planned=False)
        for replication, output in enumerate(np.atleast_1d(sample), 1)
    ]
    point = np.array(point, dtype=float)
    return Scenario(number, point_key(point), point, runs)


def data_of(study, points, samples):
    pairs = enumerate(zip(points, samples, strict=True), 1)
    scenarios = [observed(number, point, sample) for number, (point, sample) in pairs]
    return collect(study, scenarios, study.responses[0])


def fit_data(study, data, **options):
    """A fit, and its predictor after a round trip through JSON."""
    kriging = KrigingOptions(kind="kriging", **options)
    kriging.check(study, data, Limits())
    fit = kriging.fit(study, data)
    json.dumps([fit.report.model_dump(), fit.diagnostics.model_dump()], allow_nan=False)
    saved = json.loads(json.dumps(fit.parameters, allow_nan=False))
    return fit, kriging.restore(study, saved)


def fit_points(study, points, samples, **options):
    return fit_data(study, data_of(study, points, samples), **options)


def rmse(predictor, points, truth):
    return np.sqrt(np.mean((predictor.predict(points, 0.95).mean - truth) ** 2))


def coverage(predictor, points, truth):
    predicted = predictor.predict(points, 0.95)
    return np.mean((predicted.ci_low <= truth) & (truth <= predicted.ci_high))


def assert_honest(coverages):
    """95% intervals may be a little wide, but cover 93 to 98% up to the sampling error."""
    margin = 3 * np.std(coverages, ddof=1) / np.sqrt(len(coverages))
    assert 0.93 - margin < np.mean(coverages) < 0.98 + margin
