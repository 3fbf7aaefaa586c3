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
        return predicted.mean, predicted.ci_low, predicted.ci_high

    return predict


def fitted(points, outputs, seeds=0, replication=None, **options):
    """The report, and a function that restores the predictor.

    Outputs may also be each scenario's replications, of which the first m have the first m `seeds`.
    """
    size, factor_count = points.shape
    samples = tuple(np.atleast_1d(sample) for sample in outputs)
    factors = [{"name": f"x{i}", "low": 0, "high": 1} for i in range(factor_count)]
    study = Study(factors=factors, replication=replication)
    data = ResponseData(
        response="y",
        scenarios=np.arange(1, size + 1),
        points=points,
        estimates=np.array([sample.mean() for sample in samples]),
        variances=np.array([_variance_of_mean(sample) for sample in samples]),
        samples=samples,
        streams=tuple(np.resize(seeds, len(sample)) for sample in samples),
        signs=np.ones(size, dtype=np.int64),
        run_count=sum(map(len, samples)),
    )
    kriging = KrigingOptions(kind="kriging", **options)
    fit = kriging.fit(study, data)
    return fit.report, lambda: kriging.restore(study, fit.parameters)


def _variance_of_mean(sample):
    return sample.var(ddof=1) / len(sample) if len(sample) > 1 else np.nan
