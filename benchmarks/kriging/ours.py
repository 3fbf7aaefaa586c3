"""Our Kriging, by the way that a request takes: with its report and diagnostics."""

import numpy as np

from doeservice.engine.data import ResponseData
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.study import Study


def ours(points, outputs, **options):
    """Called as the peers are."""
    _, restore = fitted(points, outputs, **options)

    def predict(new):
        predicted = restore().predict(new, 0.95)
        return predicted.mean, predicted.ci_high - predicted.mean

    return predict


def fitted(points, outputs, seeds=0, replication=None, **options):
    """The report, and a function that restores the predictor.

    Outputs may also be replications (n, m), with their `seeds`.
    """
    size, factor_count = points.shape
    samples = outputs.reshape(size, -1)
    count = samples.shape[1]
    factors = [{"name": f"x{i}", "low": 0, "high": 1} for i in range(factor_count)]
    study = Study(factors=factors, replication=replication)
    data = ResponseData(
        response="y",
        scenarios=np.arange(1, size + 1),
        points=points,
        estimates=samples.mean(axis=1),
        variances=samples.var(axis=1, ddof=1) / count if count > 1 else np.full(size, np.nan),
        samples=tuple(samples),
        streams=tuple(np.broadcast_to(seeds, samples.shape)),
        signs=np.ones(size, dtype=np.int64),
        run_count=samples.size,
    )
    kriging = KrigingOptions(kind="kriging", **options)
    fit = kriging.fit(study, data)
    return fit.report, lambda: kriging.restore(study, fit.parameters)
