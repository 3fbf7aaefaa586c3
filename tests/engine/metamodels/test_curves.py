"""The metamodel of a series: its numerics, its band, its verdict and its Sobol indices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from benchmarks.curve_problems import PROBLEMS, TIMES, CurveProblem
from benchmarks.curves import fitted, outcome, relative_error, study_of
from doeservice.engine.core.errors import InputError
from doeservice.engine.data import collect_series
from doeservice.engine.decisions.base import FittedCurve
from doeservice.engine.decisions.sensitivity import SensitivityRequest, measure_sensitivity
from doeservice.engine.history import Run, Scenario
from doeservice.engine.metamodels.curves.basis import (
    PrincipalComponents,
    unseen_residuals,
    varimax,
    with_gaps_filled,
)
from doeservice.engine.metamodels.curves.runs import CurveRuns
from doeservice.engine.metamodels.curves.sample import CurveSample
from doeservice.engine.metamodels.curves.validation import validate_curves

BY_NAME = {problem.name: problem for problem in PROBLEMS}


def plain(x):
    """Three shapes. The last two factors act only together."""
    a, b, c = (2 * x - 1).T[:, :, None]
    return 5 + a * (1 - TIMES) + 2 * np.sin(b) * TIMES**2 + b * c * np.sin(np.pi * TIMES)


PLAIN = CurveProblem("plain", 3, plain)


def design(problem, count, seed=0):
    points = qmc.LatinHypercube(problem.factor_count, seed=seed).random(count)
    return points, problem.curves(points)


def scenarios_of(points, curves):
    """From curves (n, replications, m), with a seed for each run."""
    return [
        Scenario(
            number,
            str(number),
            point,
            [
                Run(r, "completed", {}, 50 * number + r, series={"y": y})
                for r, y in enumerate(own, 1)
            ],
        )
        for number, (point, own) in enumerate(zip(points, curves, strict=True), start=1)
    ]


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_components_are_the_singular_vectors(shape):
    curves = np.random.default_rng(0).normal(size=shape)
    basis = PrincipalComponents.of(curves, 4)
    _, values, vectors = np.linalg.svd(curves - curves.mean(axis=0))
    assert np.abs(basis.components @ vectors[:4].T) == pytest.approx(np.eye(4), abs=1e-9)
    assert basis.variances[:7] == pytest.approx(values[:7] ** 2 / (len(curves) - 1))


def test_unseen_residuals_are_those_of_components_found_without_the_curve():
    curves = np.random.default_rng(1).normal(size=(9, 20))
    for row, residuals in enumerate(unseen_residuals(curves, 3)):
        others = np.delete(curves, row, axis=0)
        vectors = np.linalg.svd(others - others.mean(axis=0))[2][:3]
        centred = curves[row] - others.mean(axis=0)
        assert residuals == pytest.approx(centred - vectors.T @ vectors @ centred)


def test_varimax_separates_shapes_on_different_stretches():
    shapes = np.kron(np.eye(3), np.full(4, 0.5))
    rotated = varimax(stats.ortho_group.rvs(3, random_state=0) @ shapes)
    assert np.abs(rotated @ shapes.T).max(axis=0) == pytest.approx(1, abs=1e-3)


def test_gaps_are_filled_from_the_shapes_of_the_other_curves():
    _, curves = design(PLAIN, 30)
    gappy = curves.copy()
    gappy[::4, 150:], gappy[1::4, 40:90] = np.nan, np.nan
    filled = with_gaps_filled(gappy, TIMES)
    assert filled[~np.isnan(gappy)].tolist() == curves[~np.isnan(gappy)].tolist()
    assert filled == pytest.approx(curves, abs=0.1)


@pytest.mark.parametrize(("shares_seeds", "expected"), [(False, 1 / 200), (True, 1 / 5)])
def test_noise_that_common_seeds_share_does_not_average_out(shares_seeds, expected):
    rng, rows = np.random.default_rng(2), np.repeat(np.arange(40), 5)
    streams = 1 + (np.arange(200) % 5 if shares_seeds else np.arange(200))
    curves = rng.normal(size=(201, 400))[streams]
    space, (points, _) = study_of(PLAIN).space, design(PLAIN, 40)
    sample = CurveSample.of(space, points, curves, rows=rows, streams=streams)
    between, shared = (sample.unit**2 * each.mean() for each in sample.noise())
    # Four standard errors of a mean of 400 variances with 4 degrees of freedom.
    assert shared == pytest.approx(expected, rel=4 * np.sqrt(2 / 4 / 400))
    assert between + shared == pytest.approx(1 / 5, rel=4 * np.sqrt(2 / 4 / 400))


@pytest.mark.parametrize("unit", [1e-200, 1e250])
def test_the_size_of_the_outputs_changes_nothing(unit):
    points, curves = design(PLAIN, 20)
    fit, predictor = fitted(study_of(PLAIN), points, unit * curves[:, None])
    usual, reference = fitted(study_of(PLAIN), points, curves[:, None])
    new = np.full((1, 3), 0.3)
    assert fit.diagnostics.verdict == usual.diagnostics.verdict
    assert predictor.predict(new, 0.95).ci_high / unit == pytest.approx(
        reference.predict(new, 0.95).ci_high, rel=1e-3
    )


def test_codes_become_gaps_and_empty_places_are_null():
    points, curves = design(PLAIN, 30)
    curves[3], curves[7, 50:60], curves[2:, 0] = 1e10, -9999, np.nan
    fit, predictor = fitted(study_of(PLAIN), points, curves[:, None])
    new, truth = design(PLAIN, 20, seed=1)
    predicted = predictor.means(new)
    assert np.isnan(predicted[:, 0]).all()
    assert relative_error(predicted, truth) < 0.1
    assert fit.diagnostics.verdict == "unknown"
    assert "-9999 or 1e+10 in 2 scenarios" in fit.diagnostics.reasons[0]


def test_curves_without_common_places_are_refused():
    points, _ = design(PLAIN, 5)
    curves = np.where(np.arange(200) % 5 == np.arange(5)[:, None], 1.0, np.nan)
    with pytest.raises(InputError, match="values at the same places"):
        fitted(study_of(PLAIN), points, curves[:, None])


def test_the_verdict_says_where_a_rough_stretch_lies():
    points, curves = design(PLAIN, 30)
    curves[:, 100:105] += np.sin(60 * points.sum(axis=1, keepdims=True))
    diagnostics = fitted(study_of(PLAIN), points, curves[:, None])[0].diagnostics
    assert diagnostics.verdict == "inadequate"
    [stretch] = diagnostics.curve.poor_stretches
    assert (stretch.start, stretch.end) == (TIMES[100], TIMES[104])
    assert "poor from 0.502513 to 0.522613" in " ".join(diagnostics.reasons)


def test_a_narrow_moving_peak_on_a_large_baseline_is_not_called_adequate():
    """The error is small beside the baseline's variation, but the peak is gone."""
    points, _ = design(PLAIN, 25)
    peaks = 5 * np.exp(-np.square((TIMES - points[:, 1:2]) / 0.004))
    diagnostics = fitted(study_of(PLAIN), points, (10 * points[:, :1] + peaks)[:, None])[
        0
    ].diagnostics
    assert diagnostics.region_error.by_cross_validation < 0.2
    assert diagnostics.verdict == "inadequate"
    assert "too flat" in " ".join(diagnostics.reasons)


def test_errors_that_one_scenario_dominates_leave_the_verdict_open():
    """The spill has spikes in a fiftieth of the region, which 60 runs seldom include."""
    _, error, verdict = outcome("spill", "exact", 0)
    assert error > 0.2
    assert verdict == "unknown"


def test_noise_is_told_from_misfit_only_by_replications():
    points, curves = design(PLAIN, 30)
    noisy = curves[:, None] + np.random.default_rng(3).normal(0, 0.4, (30, 4, 200))
    study = study_of(PLAIN, replication={"count": 4, "seeds": "independent"})
    assert fitted(study, points, noisy[:, :1])[0].diagnostics.verdict == "unknown"
    fit, predictor = fitted(study, points, noisy)
    assert fit.diagnostics.verdict == "adequate"

    new, truth = design(PLAIN, 12, seed=1)
    runs = truth[:, None] + np.random.default_rng(4).normal(0, 0.4, (12, 6, 200))
    runs[5, :, 70] += 3
    data = collect_series(study, scenarios_of(new, runs), study.responses[0])
    test = validate_curves(study, predictor, data, tolerance=0.2, alpha=0.01)
    assert [(each.scenario, each.at) for each in test.points if each.significant] == [
        (6, TIMES[70])
    ]
    assert test.relative_misfit < 0.2 < test.relative_rmse


def test_sobol_indices_agree_with_the_closed_form():
    study, (points, curves) = study_of(PLAIN), design(PLAIN, 40)
    fit, predictor = fitted(study, points, curves[:, None])
    data = CurveRuns.collect(study, scenarios_of(points, curves[:, None]), study.responses[0])
    model = FittedCurve(study, predictor, fit.diagnostics.verdict, data.averages)
    found = measure_sensitivity(model, SensitivityRequest(samples=4096, confidence=0.99))

    a, b = (1 - TIMES) ** 2 / 3, (2 - np.sin(2)) * TIMES**4
    both = np.sin(np.pi * TIMES) ** 2 / 9
    whole = a + b + both
    for position, (alone, total) in enumerate([(a, a), (b, b + both), (0 * a, both)]):
        index, along = found.indices[position], found.series.indices[position]
        assert index.first_order_ci_low <= alone.sum() / whole.sum() <= index.first_order_ci_high
        assert index.total_ci_low <= total.sum() / whole.sum() <= index.total_ci_high
        assert index.total_ci_high - index.total_ci_low < 0.1
        assert along.first_order == pytest.approx(alone / whole, abs=0.04)
        assert along.total == pytest.approx(total / whole, abs=0.04)
    assert found.series.std == pytest.approx(np.sqrt(whole), rel=0.03)


def test_a_moving_peak_gets_a_transform_that_lowers_its_error():
    problem = BY_NAME["moving peak"]
    (points, curves), (new, truth) = design(problem, 60), design(problem, 200, seed=1)
    fit, predictor = fitted(study_of(problem), points, curves[:, None])
    plain_fit, plain = fitted(study_of(problem), points, curves[:, None], response_transform="none")
    error = relative_error(predictor.means(new), truth)
    assert predictor.transform.name == "sqrt"
    assert error < 0.75 * relative_error(plain.means(new), truth)
    assert error / 2 < fit.diagnostics.region_error.by_cross_validation < 2 * error
    assert error / 2 < fit.diagnostics.region_error.by_model < 2 * error
    band = predictor.predict(new, 0.95)
    assert np.mean((band.ci_low <= truth) & (truth <= band.ci_high)) > 0.9
    assert (plain_fit.parameters["version"], fit.parameters["version"]) == (1, 2)


@pytest.mark.parametrize("unit", [-1e-200, 1e250])
def test_a_transform_serves_any_size_and_sign_with_gaps_and_a_common_start(unit):
    problem = CurveProblem("growth", 3, lambda x: np.expm1(2 * x @ [TIMES, TIMES**2, TIMES**0.5]))
    (points, curves), (new, truth) = design(problem, 25), design(problem, 50, seed=1)
    curves[::5, 60:63], curves[2:, -1] = np.nan, np.nan
    _, predictor = fitted(study_of(problem), points, unit * (700 + curves[:, None]))
    band = predictor.predict(new, 0.95)
    assert predictor.transform.name == "log"
    assert relative_error(band.mean / unit - 700, truth) < 0.2
    assert {*band.ci_low[:, 0], *band.ci_high[:, 0]} == {700 * unit}
    assert (band.ci_low < band.ci_high)[:, 1:-1].all()
    assert np.isnan(band.mean[:, -1]).all()


def test_the_band_allows_for_errors_that_a_transform_magnifies():
    problem = BY_NAME["narrow peak"]
    (points, curves), (new, truth) = design(problem, 40), design(problem, 200, seed=1)
    _, predictor = fitted(study_of(problem), points, curves[:, None], response_transform="sqrt")
    band = predictor.predict(new, 0.95)
    is_on_top = truth > truth.max(axis=1, keepdims=True) / 2
    assert np.mean(((band.ci_low <= truth) & (truth <= band.ci_high))[is_on_top]) > 0.85
    assert 0.8 < np.sqrt(np.mean(band.std_error**2) / np.mean((band.mean - truth) ** 2)) < 2


def test_noisy_curves_are_never_transformed():
    problem = BY_NAME["moving peak"]
    points, curves = design(problem, 25)
    noisy = curves[:, None] * np.random.default_rng(5).lognormal(0, 0.05, (25, 2, 1))
    study = study_of(problem, replication={"count": 2, "seeds": "independent"})
    assert fitted(study, points, noisy)[1].transform.is_identity
    with pytest.raises(InputError, match="would bias"):
        fitted(study, points, noisy, response_transform="sqrt")


@pytest.mark.parametrize("choice", ["auto", "log", "box_cox"])
def test_sobol_indices_are_those_of_the_original_scale(choice):
    """On the logarithmic scale this product has no interaction."""
    rates = np.array([4 * (1.01 - TIMES), 3 * (0.01 + TIMES)])
    problem = CurveProblem("product", 2, lambda x: np.exp(x @ rates))
    study, (points, curves) = study_of(problem), design(problem, 20)
    fit, predictor = fitted(study, points, curves[:, None], response_transform=choice)
    assert choice == "auto" or predictor.transform.name == "log"
    data = CurveRuns.collect(study, scenarios_of(points, curves[:, None]), study.responses[0])
    model = FittedCurve(study, predictor, fit.diagnostics.verdict, data.averages)
    found = measure_sensitivity(model, SensitivityRequest(samples=4096, confidence=0.99))

    means, squares = np.expm1(rates) / rates, np.expm1(2 * rates) / (2 * rates)
    whole = squares.prod(axis=0) - means.prod(axis=0) ** 2
    alone, total = (squares - means**2) * means[::-1] ** 2, (squares - means**2) * squares[::-1]
    for position, index in enumerate(found.indices):
        first_share, total_share = (each[position].sum() / whole.sum() for each in (alone, total))
        assert index.first_order_ci_low <= first_share <= index.first_order_ci_high
        assert index.total_ci_low <= total_share <= index.total_ci_high
        assert index.total_ci_high - index.total_ci_low < 0.1
        along = found.series.indices[position]
        assert along.total == pytest.approx(total[position] / whole, abs=0.04)
    assert found.series.mean == pytest.approx(means.prod(axis=0), rel=0.01)
    assert found.series.std == pytest.approx(np.sqrt(whole), rel=0.03)


def test_the_band_needs_the_truncation_where_components_cannot_follow():
    problem = BY_NAME["narrow peak"]
    (points, curves), (new, truth) = design(problem, 15), design(problem, 200, seed=1)
    _, predictor = fitted(study_of(problem), points, curves[:, None])
    model = replace(predictor.model, truncation_variances=np.zeros(200))
    covered = [
        np.mean(np.abs(band.mean - truth) <= 2 * band.std_error + 1e-3)
        for band in (
            each.predict(new, 0.95) for each in (predictor, replace(predictor, model=model))
        )
    ]
    assert covered[0] > covered[1] + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["exact", "cut short", "noise", "common seeds"])
def test_the_band_covers_the_truth(condition):
    """Each fit is one observation, since the errors of one fit go together."""
    names = ("epidemic", "resonance", "dose", "delayed rise")
    shares = [outcome(name, condition, seed)[0] for name in names for seed in (10, 11)]
    assert np.mean(shares) >= 0.95 - stats.t.isf(0.001, len(shares) - 1) * stats.sem(shares)
    assert np.mean(shares) >= 0.92
