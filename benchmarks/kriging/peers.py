"""Other Kriging programs, at their defaults unless a docstring says otherwise.

Each takes points (n, k) in the unit cube and outputs (n,), and returns a function from new points
to their means and the low and high ends of their 95% intervals.
"""

import warnings

import egobox
import numpy as np
import openturns
import pylibkriging
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from smt.surrogate_models import KRG

_Z = 1.959964


def _in_chunks(moments, size):
    """Some peers form the covariance matrix of all the points that they are given."""

    def predict(points):
        chunks = [moments(points[start : start + size]) for start in range(0, len(points), size)]
        means = np.concatenate([np.ravel(mean) for mean, _ in chunks])
        variances = np.concatenate([np.ravel(variance) for _, variance in chunks])
        half_widths = _Z * np.sqrt(np.maximum(variances, 0))
        return means, means - half_widths, means + half_widths

    return predict


def _libkriging(kernel, optimizer):
    def fit(points, outputs):
        model = pylibkriging.Kriging(outputs, np.asfortranarray(points), kernel, optim=optimizer)

        def moments(new):
            mean, std = model.predict(np.asfortranarray(new), True, False, False)[:2]
            return mean, np.square(std)

        return _in_chunks(moments, 250)

    return fit


def _egobox(points, outputs):
    model = egobox.Gpx.builder(seed=0).fit(points, outputs)
    return _in_chunks(lambda new: (model.predict(new), model.predict_var(new)), 1000)


def _scikit_learn(points, outputs):
    """With a length scale for each factor, sensible bounds and restarts, or it is no match."""
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(points.shape[1]), (0.05, 100))
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    with warnings.catch_warnings(action="ignore"):
        model.fit(points, outputs)

    def moments(new):
        with warnings.catch_warnings(action="ignore"):
            mean, std = model.predict(new, return_std=True)
        return mean, np.square(std)

    return _in_chunks(moments, 1000)


def _openturns(points, outputs):
    """With Matérn 5/2, as in its manual's examples."""
    openturns.Log.Show(openturns.Log.NONE)
    openturns.TBB.Disable()
    count = points.shape[1]
    fitter = openturns.GaussianProcessFitter(
        openturns.Sample(points),
        openturns.Sample(outputs[:, None]),
        openturns.MaternModel([1.0] * count, 2.5),
        openturns.ConstantBasisFactory(count).build(),
    )
    fitter.run()
    regression = openturns.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result = regression.getResult()
    mean, spread = result.getMetaModel(), openturns.GaussianProcessConditionalCovariance(result)

    def moments(new):
        sample = openturns.Sample(new)
        return np.array(mean(sample)), np.array(spread.getConditionalMarginalVariance(sample))

    return _in_chunks(moments, 250)


def _smt(points, outputs):
    model = KRG(print_global=False)
    model.set_training_values(points, outputs)
    with warnings.catch_warnings(action="ignore"):
        model.train()
    return _in_chunks(lambda new: (model.predict_values(new), model.predict_variances(new)), 1000)


PEERS = {
    "libkriging_1": _libkriging("gauss", "BFGS"),
    "libkriging_10": _libkriging("gauss", "BFGS10"),
    "libkriging_10_matern": _libkriging("matern5_2", "BFGS10"),
    "egobox": _egobox,
    "scikit_learn": _scikit_learn,
    "openturns": _openturns,
    "smt": _smt,
}
