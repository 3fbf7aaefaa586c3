"""Transformed responses, and the way back to their own scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.linear_model import OLS

from doeservice.engine.core.errors import InputError
from doeservice.engine.metamodels.polynomial.transform import Transform, transformed
from doeservice.engine.study.responses import Response
from tests.engine.regression_cases import column, data_of, fit_polynomial, predict, study_of

STUDY = study_of("x")
POINTS = np.repeat(np.linspace(-1, 1, 6), 8)
VALUES = 4 + POINTS + np.random.default_rng(0).normal(0, 0.4, 48)
PLAIN = fit_polynomial(STUDY, POINTS, VALUES)
NOISE_VARIANCE = VALUES.reshape(6, 8).var(axis=1, ddof=1).mean()


@pytest.mark.parametrize(
    ("options", "undo"),
    [
        ({"response_transform": "log"}, np.exp),
        ({"response_transform": "sqrt"}, np.square),
        ({"response_transform": "box_cox", "box_cox_power": 0.25}, lambda z: (1 + z / 4) ** 4),
    ],
)
def test_undoing_the_transform_gives_the_median(options, undo):
    fit = fit_polynomial(STUDY, POINTS, undo(VALUES), **options)
    assert_allclose(column(fit, "ci_low"), column(PLAIN, "ci_low"))
    assert (fit.report.predicts, PLAIN.report.predicts) == ("median", "mean")
    centre, std_error, low, high = predict(STUDY, PLAIN, [[0.5]])
    found = predict(STUDY, fit, [[0.5]])
    assert_allclose([found.mean, found.ci_low, found.ci_high], undo(np.array([centre, low, high])))
    assert_allclose(found.std_error, (undo(centre + 1e-6) - undo(centre)) * 1e6 * std_error, 0.01)

    ours, plain = fit.diagnostics.cross_validation, PLAIN.diagnostics.cross_validation
    observed, predicted = undo(np.array([(at.observed, at.predicted) for at in plain.points])).T
    assert_allclose([at.relative_error for at in ours.points], predicted / observed - 1)
    assert_allclose(ours.original_rmse, np.sqrt(np.mean((predicted - observed) ** 2)))


def test_the_mean_allows_for_the_noise():
    centre, std_error, *_ = predict(STUDY, PLAIN, [[0.5]])
    root = fit_polynomial(
        STUDY, POINTS, VALUES**2, response_transform="sqrt", back_transform="mean"
    )
    assert_allclose(predict(STUDY, root, [[0.5]]).mean, centre**2 + NOISE_VARIANCE)

    fit = fit_polynomial(
        STUDY, POINTS, np.exp(VALUES), response_transform="log", back_transform="mean"
    )
    found = predict(STUDY, fit, [[0.5]])
    assert fit.report.predicts == "mean"
    assert_allclose(found.mean, np.exp(centre + NOISE_VARIANCE / 2))
    cox = np.sqrt(std_error**2 + NOISE_VARIANCE**2 / (2 * 42))
    assert_allclose(np.arcsinh(found.std_error / found.mean), cox)


@pytest.mark.parametrize("scale", [1, 1e-40, 1e200])
def test_the_box_cox_power_has_the_highest_likelihood(scale):
    outputs = (VALUES - 2) ** 1.7

    def likelihood(power):
        fit = OLS(stats.boxcox(outputs, power), np.column_stack([np.ones(48), POINTS])).fit()
        return fit.llf + (power - 1) * np.log(outputs).sum()

    fit = fit_polynomial(STUDY, POINTS, scale * outputs, response_transform="box_cox")
    power, (low, high) = fit.report.box_cox.power, fit.report.box_cox.interval
    assert likelihood(power) > max(likelihood(power - 1e-3), likelihood(power + 1e-3))
    assert_allclose(likelihood(power) - np.array([likelihood(low), likelihood(high)]), 1.92, 0.01)
    assert_allclose(predict(STUDY, fit, [[0]]).mean / scale, stats.pmean(outputs, power))


def test_an_estimate_that_is_no_mean_of_outputs_is_transformed_as_a_whole():
    data = data_of(STUDY, [0] * 4, [0, 0, 0, 1])
    response = Response(name="y", estimate="proportion")
    found = transformed(data, Transform("log"), response)
    assert_allclose(found.estimates, np.log(0.25))
    assert_allclose(found.variances, data.variances / 0.25**2)


@pytest.mark.parametrize(
    ("outputs", "options", "message"),
    [
        ([1, 0, 2], {"response_transform": "log"}, "is 0 in scenario 2. Use `sqrt`"),
        ([1, 2, -3], {"response_transform": "sqrt"}, "is -3 in scenario 3"),
        ([1, 2, 4], {"response_transform": "box_cox"}, "cannot be estimated"),
        ([1, 2], {"response_transform": "log", "back_transform": "mean"}, "saturated"),
        (
            [1, 2, 4],
            {"response_transform": "box_cox", "box_cox_power": -1, "back_transform": "mean"},
            "has no mean",
        ),
        (
            [1e-300, 1, 1e300],
            {"response_transform": "box_cox", "box_cox_power": 2},
            "span too much",
        ),
    ],
)
def test_refusals(outputs, options, message):
    with pytest.raises(InputError, match=message):
        fit_polynomial(STUDY, [-1, 0, 1][: len(outputs)], outputs, **options)
