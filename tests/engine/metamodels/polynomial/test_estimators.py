"""Each estimator against its definition, computed the long way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.linear_model import GLS, OLS, WLS

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study
from tests.engine.regression_cases import column, fit_polynomial, predict, study_of

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-1, 1, (7, 2))
MATRIX = np.column_stack([np.ones(7), POINTS])
NOISE = RNG.normal(size=(7, 12)) * RNG.uniform(0.3, 2, (7, 1)) + RNG.normal(size=12)
TABLE = np.exp(POINTS.sum(axis=1))[:, None] + NOISE
STUDY = study_of("ab")


def fit_table(table=TABLE, points=POINTS, common=False, study=STUDY, **options):
    """A row of outputs for each scenario, with NaN for a run that failed."""
    rows, replications = np.nonzero(np.isfinite(table))
    seeds = (replications + 1).tolist() if common else None
    return fit_polynomial(study, points[rows], table[rows, replications], seeds, **options)


def estimated_wls(table):
    weights = np.isfinite(table).sum(axis=1) / np.nanvar(table, axis=1, ddof=1)
    return WLS(np.nanmean(table, axis=1), MATRIX, weights).fit()


def with_failures():
    table = TABLE.copy()
    table[0, 5:] = table[3, :2] = np.nan
    return table


def test_corrected_ols_is_the_sandwich_with_each_scenario_s_variance():
    table = with_failures()
    counts = np.isfinite(table).sum(axis=1)
    pulls = np.linalg.solve(MATRIX.T * counts @ MATRIX, MATRIX.T * counts)
    parts = pulls**2 * np.nanvar(table, axis=1, ddof=1) / counts
    fit = fit_table(table)
    assert (fit.report.estimator, "independently" in fit.report.estimator_reason) == (
        "corrected_ols",
        True,
    )
    assert_allclose(column(fit, "estimate"), pulls @ np.nanmean(table, axis=1))
    assert_allclose(column(fit, "std_error"), np.sqrt(parts.sum(axis=1)))
    satterthwaite = parts.sum(axis=1) ** 2 / (parts**2 / (counts - 1)).sum(axis=1)
    assert_allclose(column(fit, "degrees_of_freedom"), satterthwaite, rtol=0.15)
    assert_allclose(predict(STUDY, fit, [[0, 0]]).ci_low, column(fit, "ci_low")[0])


@pytest.mark.parametrize("known_seeds", [True, False])
def test_common_seeds_give_a_t_interval_over_the_replications(known_seeds):
    study = STUDY if known_seeds else study_of("ab", replication={"seeds": "common"})
    fit = fit_table(TABLE[:, :4], common=known_seeds, study=study)
    each = np.linalg.lstsq(MATRIX, TABLE[:, :4])[0]
    expected = stats.ttest_1samp(each, 0, axis=1)
    assert "Common seeds" in fit.report.estimator_reason
    assert_allclose(column(fit, "p_value"), expected.pvalue)
    assert_allclose(column(fit, "ci_high"), expected.confidence_interval().high)
    at_corner = stats.ttest_1samp(each.sum(axis=0), 0).confidence_interval()
    assert_allclose(np.ravel(predict(study, fit, [[1, 1]])[2:]), at_corner)


def test_wls_takes_the_weights_as_known_and_says_so():
    fit, peer = fit_table(with_failures(), estimator="wls"), estimated_wls(with_failures())
    assert_allclose(column(fit, "estimate"), peer.params)
    assert_allclose(column(fit, "std_error"), peer.bse / np.sqrt(peer.scale))
    assert "too narrow" in fit.report.warnings[0]


def test_the_jackknife_is_a_t_interval_over_pseudo_values():
    without = [estimated_wls(np.delete(TABLE, left_out, axis=1)).params for left_out in range(12)]
    pseudo_values = 12 * estimated_wls(TABLE).params - 11 * np.array(without)
    expected = stats.ttest_1samp(pseudo_values, 0).confidence_interval()
    fit = fit_table(estimator="jackknife_wls")
    assert_allclose([column(fit, "ci_low"), column(fit, "ci_high")], expected)


def test_gls_and_rao_s_test():
    fit = fit_table(common=True, estimator="gls")
    peer = GLS(TABLE.mean(axis=1), MATRIX, np.cov(TABLE) / 12).fit()
    assert_allclose(column(fit, "estimate"), peer.params)

    # Its intervals are those of a replication's OLS estimate, regressed on its residuals.
    residuals = np.linalg.svd(MATRIX)[0][:, 3:].T @ TABLE
    slopes = np.linalg.lstsq(MATRIX, TABLE)[0][1]
    adjusted = OLS(slopes, np.column_stack([np.ones(12), residuals.T])).fit()
    assert_allclose([column(fit, "ci_low")[1], column(fit, "ci_high")[1]], adjusted.conf_int()[0])

    test, statistic = fit.diagnostics.lack_of_fit, (12 - 4) / (4 * 11) * peer.ssr
    assert (test.test, test.degrees_of_freedom) == ("rao", [4, 8])
    assert_allclose([test.statistic, test.p_value], [statistic, stats.f.sf(statistic, 4, 8)])


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("estimator", ["corrected_ols", "wls", "gls", "jackknife_wls"])
def test_leaving_a_scenario_out_equals_a_refit(estimator, common):
    options = {"common": common, "estimator": estimator}
    diagnostics = fit_table(**options).diagnostics
    refit = fit_table(np.delete(TABLE, 2, axis=0), np.delete(POINTS, 2, axis=0), **options)
    without = diagnostics.influence.scenarios[2]
    assert_allclose(without.coefficients, column(refit, "estimate"))
    assert without.adjusted_r_squared == pytest.approx(refit.report.adjusted_r_squared)
    point = diagnostics.cross_validation.points[2]
    assert_allclose(point.predicted, predict(STUDY, refit, POINTS[[2]]).mean)


def test_a_studentized_error_under_common_seeds_is_a_paired_t_statistic():
    others = np.arange(7) != 2
    errors = TABLE[2] - MATRIX[2] @ np.linalg.lstsq(MATRIX[others], TABLE[others])[0]
    validation = fit_table(common=True).diagnostics.cross_validation
    assert_allclose(validation.points[2].standardized_error, stats.ttest_1samp(errors, 0).statistic)
    largest = max(abs(point.standardized_error) for point in validation.points)
    assert_allclose(validation.largest_error.p_value, min(14 * stats.t.sf(largest, 11), 1))
    assert_allclose(validation.largest_error.critical_value, stats.t.isf(0.025 / 7, 11))


@pytest.mark.parametrize(
    ("table", "estimator", "message"),
    [
        (TABLE[:, :7], "gls", "more replications than scenarios.* 7 replications in common"),
        (with_failures(), "gls", "3 replications in common"),
        (TABLE[:, :1] + TABLE[0], "gls", "cannot invert"),
        (TABLE[:, :2], "jackknife_wls", "3 or more replications"),
        (TABLE[:, :1], "corrected_ols", "none here show any"),
        (TABLE[:, [0, 0]], "wls", "none here show any"),
    ],
)
def test_an_estimator_that_the_data_cannot_support_is_refused(table, estimator, message):
    with pytest.raises(InputError, match=message):
        fit_table(table, common=True, estimator=estimator)


@pytest.mark.parametrize("estimator", ["wls", "jackknife_wls"])
def test_a_scenario_that_shows_no_noise_does_not_take_over(estimator):
    table = TABLE.copy()
    table[0], table[1, 1:] = 50.0, np.nan
    fit = fit_table(table, estimator=estimator)
    assert "2 scenarios" in fit.report.warnings[0]
    assert predict(STUDY, fit, POINTS[[0]]).mean < 40
    assert min(column(fit, "std_error")) > 0.05


def test_noise_that_common_seeds_cancel_exactly_is_not_tested():
    fit = fit_table((MATRIX @ [1, 2, 0])[:, None] + NOISE[0], common=True)
    assert column(fit, "std_error")[1:] == [0, 0]
    assert column(fit, "std_error")[0] == pytest.approx(stats.sem(NOISE[0]))
    # The shared noise shifts the whole plane, whose standard deviation is 2 / √3.
    error = fit.diagnostics.region_error
    assert (error.low, error.by_cross_validation) == pytest.approx((0, 0), abs=1e-9)
    shift = stats.sem(NOISE[0])
    assert error.by_model == pytest.approx(shift / np.hypot(2 / np.sqrt(3), shift), rel=0.01)


def test_a_replicated_centre_alone_leaves_the_estimator_ordinary():
    table = TABLE.copy()
    table[1:, 1:] = np.nan
    assert fit_table(table).report.estimator == "ols"


def test_a_term_with_several_levels_has_hotelling_s_test():
    study = Study(factors=[{"name": "rule", "levels": list("ABC")}])
    fit = fit_table(TABLE[:3], np.arange(3.0)[:, None], common=True, study=study)
    differences = np.diff(TABLE[:3], axis=0)
    means = differences.mean(axis=1)
    statistic = 12 * means @ np.linalg.solve(np.cov(differences), means) * 10 / (2 * 11)
    row = fit.report.anova[1]
    assert_allclose([row.f, row.p_value], [statistic, stats.f.sf(statistic, 2, 10)])


def test_what_is_stored_does_not_grow_with_scenarios_times_terms():
    rng = np.random.default_rng(1)
    fit = fit_table(
        rng.normal(size=(600, 2)),
        rng.uniform(-1, 1, (600, 5)),
        study=study_of("abcde"),
        terms="quadratic",
    )
    scenarios = fit.diagnostics.influence.scenarios
    assert sum(len(each.coefficients or ()) for each in scenarios) <= 10_000
    assert max(scenarios, key=lambda each: each.cooks_distance).coefficients
    assert len(fit.parameters["uncertainty"]["parts"]) == 200


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["wls", "jackknife_wls"])
def test_skewed_noise_does_not_bias_the_weighted_fits(estimator):
    rng, points = np.random.default_rng(0), np.random.default_rng(1).uniform(-1, 1, (24, 2))
    means = 2 + 1.5 * points[:, [0]]
    fits = [
        fit_table(means * rng.exponential(size=(24, 5)), points, estimator=estimator)
        for _ in range(30)
    ]
    centres = [predict(STUDY, fit, np.zeros((1, 2))).mean[0] for fit in fits]
    # Each scenario's own variance as its weight gives about 1.4.
    assert np.mean(centres) == pytest.approx(2, abs=3 * stats.sem(centres))
    assert sum("smooth model" in " ".join(fit.report.warnings) for fit in fits) > 24
