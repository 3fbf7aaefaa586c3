"""The numbers of a polynomial fit, against statsmodels, refits and published cases."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS

from doeservice.engine.study import Study
from tests.engine.regression_cases import column, fit_polynomial, predict, study_of


def quadratic(points):
    a, b = points.T
    return np.column_stack([np.ones(len(a)), a, b, a * b, a**2, b**2])


def random_problem(seed, most_replications):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, most_replications + 1, 14)
    points = np.repeat(rng.uniform(2, 6, (14, 2)), counts, axis=0)
    outputs = np.exp(points[:, 0] / 3) * points[:, 1] + rng.normal(size=len(points))
    return study_of("ab", 2, 6), points, outputs, np.repeat(np.arange(14), counts)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("units", ["coded", "natural"])
@pytest.mark.parametrize("most_replications", [1, 4])
def test_agrees_with_statsmodels(most_replications, units, intercept):
    study, points, outputs, _ = random_problem(1, most_replications)

    def matrix(rows):
        return quadratic((rows - 4) / 2 if units == "coded" else rows)[:, 1 - intercept :]

    fit = fit_polynomial(
        study, points, outputs, terms="quadratic", units=units, intercept=intercept, estimator="ols"
    )
    peer = OLS(outputs, matrix(points)).fit()
    assert column(fit, "term")[-3:] == [["a", "b"], ["a", "a"], ["b", "b"]]
    assert_allclose(column(fit, "estimate"), peer.params)
    assert_allclose(column(fit, "std_error"), peer.bse)
    assert_allclose(column(fit, "t"), peer.tvalues)
    assert_allclose(column(fit, "p_value"), peer.pvalues)
    assert_allclose([column(fit, "ci_low"), column(fit, "ci_high")], peer.conf_int().T)
    assert fit.diagnostics.r_squared == pytest.approx(peer.rsquared)

    new = np.array([[2.5, 5.0], [9.0, -1.0]])
    expected = peer.get_prediction(matrix(new))
    assert_allclose(
        predict(study, fit, new, 0.9),
        [expected.predicted_mean, expected.se_mean, *expected.conf_int(alpha=0.1).T],
    )


def test_lack_of_fit_compares_with_a_mean_for_each_scenario():
    study, points, outputs, scenarios = random_problem(2, 4)
    full = OLS(outputs, np.eye(14)[scenarios]).fit()
    statistic, p_value, _ = full.compare_f_test(OLS(outputs, quadratic(points)).fit())
    fit = fit_polynomial(study, points, outputs, terms="quadratic", estimator="ols")
    test = fit.diagnostics.lack_of_fit
    assert_allclose([test.statistic, test.p_value], [statistic, p_value])


@pytest.mark.parametrize("most_replications", [1, 4])
def test_leave_one_out_equals_refits(most_replications):
    study, points, outputs, scenarios = random_problem(3, most_replications)
    fit = fit_polynomial(study, points, outputs, terms="quadratic", estimator="ols")
    matrix = quadratic(points)
    errors = []
    for scenario, point in enumerate(fit.diagnostics.cross_validation.points):
        out = scenarios == scenario
        refit, row = OLS(outputs[~out], matrix[~out]).fit(), matrix[out][0]
        noise = refit if most_replications == 1 else OLS(outputs, np.eye(14)[scenarios]).fit()
        variance = noise.scale * (1 / out.sum() + row @ refit.normalized_cov_params @ row)
        errors.append(outputs[out].mean() - row @ refit.params)
        assert point.predicted == pytest.approx(row @ refit.params)
        assert point.standardized_error == pytest.approx(errors[-1] / np.sqrt(variance))
    assert fit.diagnostics.cross_validation.rmse == pytest.approx(
        np.sqrt(np.mean(np.square(errors)))
    )


def test_levels_are_compared_with_their_mean():
    study = Study(
        factors=[{"name": "rule", "levels": ["A", "B", "C"]}, {"name": "on", "levels": [0, 1]}]
    )
    points = [(rule, on) for rule in range(3) for on in range(2)]
    fit = fit_polynomial(study, points, [[1, 5, 12][rule] + 4 * on for rule, on in points])
    assert column(fit, "levels") == [{}, {"rule": "B"}, {"rule": "C"}, {}]
    assert_allclose(column(fit, "estimate"), [8, -1, 6, 2])
    assert_allclose(predict(study, fit, [[0, 1]]).mean, [5])


def load(reference, name):
    with (reference / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return rows, json.loads((reference / f"{name}.json").read_text())["models"][0]


@pytest.mark.parametrize(
    ("case", "digits"),
    [("norris", 9), ("noint1", 9), ("longley", 9), ("wampler1", 9), ("wampler4", 7)],
)
def test_nist_certified_values(reference, case, digits):
    rows, model = load(reference, f"nist_{case}")
    names = [name for name in rows[0] if name != "y"]
    powers = [term.partition("^") for term in model["terms"] if term != "Intercept"]
    fit = fit_polynomial(
        study_of(names),
        [[float(row[name]) for name in names] for row in rows],
        [float(row["y"]) for row in rows],
        terms=[[name] * int(power or 1) for name, _, power in powers],
        intercept="Intercept" in model["terms"],
        units="natural",
    )
    expected, tolerance = model["expected"], 10.0**-digits
    assert_allclose(column(fit, "estimate"), list(expected["coefficients"].values()), tolerance)
    assert_allclose(column(fit, "std_error"), list(expected["std_errors"].values()), tolerance)
    assert_allclose(fit.report.residual_std, expected["residual_sd"], tolerance)
    assert_allclose(fit.report.r_squared, expected["r_squared"], tolerance)


@pytest.mark.parametrize(
    ("case", "terms", "verdict"),
    [
        ("rsm_chemreact1", [["Time"], ["Temp"]], "inadequate"),
        (
            "rsm_chemreact",
            [["Block"], ["Time"], ["Temp"], ["Time", "Temp"], ["Time", "Time"], ["Temp", "Temp"]],
            "adequate",
        ),
    ],
)
def test_lack_of_fit_of_the_chemical_reaction(reference, case, terms, verdict):
    rows, model = load(reference, case)
    study = Study(
        factors=[
            {"name": "Time", "low": 80, "high": 90},
            {"name": "Temp", "low": 170, "high": 180},
            {"name": "Block", "levels": ["B1", "B2"]},
        ]
    )
    points = [[float(row["Time"]), float(row["Temp"]), row.get("Block") == "B2"] for row in rows]
    fit = fit_polynomial(study, points, [float(row["Yield"]) for row in rows], terms=terms)
    test, expected = fit.diagnostics.lack_of_fit, model["expected"]["lack_of_fit"]
    assert_allclose([test.statistic, test.p_value], [expected["F"], expected["p"]], atol=5e-5)
    assert fit.diagnostics.verdict == verdict


def test_the_chemical_reaction_s_coefficients_and_anova(reference):
    rows, model = load(reference, "rsm_chemreact")
    study = Study(factors=[*study_of("ab").factors, {"name": "Block", "levels": ["B1", "B2"]}])
    points = [
        [(float(row["Time"]) - 85) / 5, (float(row["Temp"]) - 175) / 5, row["Block"] == "B2"]
        for row in rows
    ]
    terms = [["Block"], *map(list, ["a", "b", "ab", "aa", "bb"])]
    fit = fit_polynomial(study, points, [float(row["Yield"]) for row in rows], terms=terms)
    expected, (whole, block, *_) = model["expected"], fit.report.anova
    assert_allclose(
        column(fit, "estimate")[2:], [*expected["coefficients"].values()][2:], atol=1e-6
    )
    assert_allclose(column(fit, "std_error")[2:], [*expected["std_errors"].values()][2:], atol=1e-6)
    assert_allclose([whole.f, whole.p_value], [expected["F"], expected["F_p"]], 1e-3)
    assert_allclose(block.sequential_sum_of_squares, expected["sequential_ss"]["Block"], 1e-4)
