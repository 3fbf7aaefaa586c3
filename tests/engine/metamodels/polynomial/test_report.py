"""What a fit says about the factors, and what it advises."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS

from doeservice.engine.core.errors import InputError
from doeservice.engine.study import Study
from tests.engine.regression_cases import column, fit_polynomial, study_of

CUBE = np.array(list(product([-1.0, 1.0], repeat=3)))
GRID = np.array(list(product([-1.0, 0.0, 1.0], repeat=3)))
HALF = CUBE[CUBE.prod(axis=1) > 0]
NOISE = np.random.default_rng(0).normal(size=27)


def by_term(rows, field="estimate"):
    return {"".join(row.term): getattr(row, field) for row in rows}


def test_either_units_give_the_coefficients_in_both():
    study = Study(
        factors=[
            {"name": "a", "low": 2, "high": 6},
            {"name": "b", "low": 1, "high": 100, "scale": "log"},
            {"name": "c", "levels": list("ABC")},
        ]
    )
    points = list(product([2, 3, 6], [1, 20, 100], range(3)))
    coded, natural = (
        fit_polynomial(study, points, NOISE, terms="quadratic", units=units).report
        for units in ("coded", "natural")
    )
    for ours, direct in [
        (coded.natural_coefficients, natural.coefficients),
        (natural.coded_coefficients, coded.coefficients),
    ]:
        assert [(row.term, row.levels) for row in ours] == [
            (row.term, row.levels) for row in direct
        ]
        assert_allclose(
            [(row.estimate, row.ci_low) for row in ours],
            [(row.estimate, row.ci_low) for row in direct],
        )
    assert by_term(coded.effects, "effect") == pytest.approx(by_term(natural.effects, "effect"))


def test_a_product_alone_gains_its_lower_terms_in_other_units():
    points = CUBE + 2
    fit = fit_polynomial(
        study_of("abc", 1, 3), points, 5 * CUBE[:, 0] * CUBE[:, 1], terms=[["b", "a"]]
    )
    assert by_term(fit.report.natural_coefficients) == pytest.approx(
        {"": 20, "ba": 5, "a": -10, "b": -10}
    )


def test_a_conversion_to_millions_of_terms_is_left_out():
    names = [str(number) for number in range(25)]
    points = np.random.default_rng(0).uniform(1, 2, (4, 25))
    report = fit_polynomial(study_of(names, 1, 2), points, NOISE[:4], terms=[names]).report
    assert report.natural_coefficients is None
    assert any("too many terms" in warning for warning in report.warnings)


def test_the_equation_and_elasticities_of_a_power_law():
    factors = [{"name": name, "low": 1, "high": 9, "scale": "log"} for name in ("a", "b c")]
    points = np.array(list(product([1, 2, 9], repeat=2)))
    outputs = np.e * points[:, 0] ** 2 / np.sqrt(points[:, 1])
    coded, natural = (
        fit_polynomial(
            Study(factors=factors), points, outputs, response_transform="log", units=units
        ).report
        for units in ("coded", "natural")
    )
    assert natural.equation == "ln(y) = 1 + 2·ln(a) - 0.5·ln('b c')"
    assert_allclose([each.estimate for each in coded.elasticities], [2, -0.5])
    assert all(each.constant for each in coded.elasticities)


def test_effects_are_the_ranges_of_the_terms():
    study = Study(factors=[*study_of("ab").factors, {"name": "c", "levels": list("ABC")}])
    a, b, c = (GRID + np.array([0, 0, 1])).T
    outputs = -4 * a + 3 * b**2 + np.choose(c.astype(int), [0, 1, 7]) + a * (c == 0)
    terms = [["a"], ["c"], ["b", "b"], ["a", "c"]]
    effects = fit_polynomial(study, np.column_stack([a, b, c]), outputs, terms=terms).report.effects
    assert ["".join(each.term) for each in effects] == ["a", "c", "bb", "ac"]
    assert_allclose([each.effect for each in effects], [-22 / 3, 7, 3, 4 / 3])


def test_anova_and_influence_agree_with_statsmodels():
    study = Study(factors=[*study_of("x").factors, {"name": "rule", "levels": list("ABC")}])
    x, rule = np.random.default_rng(1).uniform(-1, 1, 14), np.arange(14) % 3
    outputs = x + rule + NOISE[:14]
    matrix = np.column_stack([np.ones(14), x, *(1.0 * (rule == at) - (rule == 0) for at in (1, 2))])
    fit, peer = (
        fit_polynomial(study, np.column_stack([x, rule]), outputs),
        OLS(outputs, matrix).fit(),
    )

    model, first, levels, residual, total = fit.report.anova
    smaller = OLS(outputs, matrix[:, :2]).fit()
    assert_allclose(
        [model.sum_of_squares, model.f, model.p_value], [peer.ess, peer.fvalue, peer.f_pvalue]
    )
    assert_allclose(first.sequential_sum_of_squares, smaller.ess)
    assert_allclose(
        [levels.f, levels.p_value, levels.degrees_of_freedom], peer.compare_f_test(smaller)
    )
    assert_allclose(levels.sum_of_squares, smaller.ssr - peer.ssr)
    assert_allclose([residual.mean_square, total.sum_of_squares], [peer.scale, peer.centered_tss])
    assert_allclose(fit.diagnostics.adjusted_r_squared, peer.rsquared_adj)

    ours, expected = fit.diagnostics.influence, peer.get_influence()
    assert_allclose(
        [(at.leverage, at.cooks_distance, at.dffits, *at.dfbetas) for at in ours.scenarios],
        np.column_stack(
            [
                expected.hat_matrix_diag,
                expected.cooks_distance[0],
                expected.dffits[0],
                expected.dfbetas,
            ]
        ),
    )
    assert_allclose([each.low for each in ours.coefficients], expected.params_not_obsi.min(axis=0))
    assert_allclose(fit.diagnostics.cross_validation.press, expected.ess_press)
    assert fit.diagnostics.cross_validation.largest_error is None


@pytest.mark.parametrize("noise", [0, 0.1])
def test_backward_elimination_keeps_the_parts_of_what_stays(noise):
    outputs = 3 * GRID[:, 0] * GRID[:, 1] + noise * NOISE
    fit = fit_polynomial(
        study_of("abc"),
        GRID,
        outputs,
        terms="quadratic",
        selection="backward",
        selection_alpha=0.001,
    )
    assert column(fit, "term") == [[], ["a"], ["b"], ["a", "b"]]
    order = ["".join(each.term) for each in fit.report.eliminated]
    assert order.index("c") > max(map(order.index, ["ac", "bc", "cc"]))


def test_backward_elimination_refuses_a_saturated_design():
    with pytest.raises(InputError, match="Lenth"):
        fit_polynomial(study_of("abc"), HALF, NOISE[:4], selection="backward")


def test_only_stated_signs_are_checked():
    signs = [{}, {"sign": "+"}, {"sign": {"y": "-"}}]
    factors = [
        {"name": name, "low": -1, "high": 1, **sign}
        for name, sign in zip("abc", signs, strict=True)
    ]
    fit = fit_polynomial(Study(factors=factors), GRID, NOISE / 100 - GRID.sum(axis=1))
    [conflict] = fit.report.sign_conflicts
    assert (conflict.factor, conflict.stated_sign, conflict.significant) == ("b", "+", True)
    assert conflict.effect == pytest.approx(-2, abs=0.02)
    assert "stated sign of 'b'" in fit.diagnostics.warnings[-1]


CENTRED = np.vstack([CUBE, np.zeros((3, 3))])


@pytest.mark.parametrize(
    ("points", "outputs", "terms", "advice"),
    [
        (HALF, NOISE[:4], "linear", "Fold the design over"),
        (CUBE, CUBE[:, 0] * CUBE[:, 1], "linear", "`interactions`"),
        (CENTRED, CENTRED[:, 0] ** 2 + NOISE[:11] / 100, "linear", "central composite"),
        (GRID, GRID[:, 0] ** 2, "linear", "Add `quadratic` terms"),
        (GRID, np.exp(GRID.sum(axis=1)), "linear", "with `log` as the `response_transform`"),
        (GRID, GRID.prod(axis=1), "quadratic", "Switch to a Kriging model"),
    ],
)
def test_the_advice_fits_the_fault(points, outputs, terms, advice):
    reasons = " ".join(
        fit_polynomial(study_of("abc"), points, outputs, terms=terms).diagnostics.reasons
    )
    assert advice in reasons
    assert ("Fold" in reasons, "Transform" in reasons) == ("Fold" in advice, "log" in advice)


def test_a_lost_scenario_is_asked_for_before_a_foldover():
    fit = fit_polynomial(study_of("abc"), CUBE[1:], NOISE[:7], terms="linear")
    advice = fit.diagnostics.reasons[-1]
    assert advice.index("get those results") < advice.index("fold it over")


@pytest.mark.parametrize("replications", [1, 3])
def test_the_verdict_takes_the_tolerance(replications):
    x = np.repeat(np.linspace(-1, 1, 9), replications)
    outputs = x + 0.2 * x**2 + NOISE[: len(x)] / 1000

    def verdict(tolerance):
        return fit_polynomial(study_of("x"), x, outputs, tolerance=tolerance).diagnostics.verdict

    assert (verdict(0.02), verdict(0.25)) == ("inadequate", "adequate")
