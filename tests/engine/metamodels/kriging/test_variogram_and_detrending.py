"""Trends, variograms, detrending and the bootstrap, against plain computations."""

from itertools import combinations

import numpy as np
import pytest
from pydantic import ValidationError

from doeservice.engine.core.errors import InputError
from doeservice.engine.metamodels.gaussian_process.kernels import to_inputs
from doeservice.engine.metamodels.kriging.model import KrigingModel
from doeservice.engine.metamodels.kriging.options import KrigingOptions
from doeservice.engine.metamodels.kriging.training import Trend
from doeservice.engine.study import Study
from doeservice.engine.study.terms import model_matrix
from tests.engine.metamodels.kriging.cases import fit_points, hypercube, unit_cube, wave

LINE, SQUARE = unit_cube(1), unit_cube(2)
GRID, NEW = np.linspace(0, 1, 21), np.linspace(0.095, 0.905, 10)
POINTS = hypercube(20, 2)
PARABOLA = {"variogram": "linear", "trend": "quadratic"}


def quartic(x):
    return np.polyval([-0.0579, 1.11, -6.845, 14.107, 2], 10 * x)


def replicated(count, seed=0):
    noise = np.random.default_rng(seed).normal(size=(21, count))
    return quartic(GRID)[:, None] + (0.5 + GRID[:, None]) * noise


def variogram_weights(curve, known, new):
    """Equation 6 of the thesis's chapter 2, as a Lagrange system; shape (m, n)."""

    def gamma(lags):
        if curve.model == "linear":
            return (lags > 0) * (curve.nugget + curve.slope * lags)
        power = {"exponential": 1, "gaussian": 2}[curve.model]
        rise = 1 - np.exp(-((lags / curve.range) ** power))
        return (lags > 0) * (curve.nugget + (curve.sill - curve.nugget) * rise)

    ones = np.ones((len(known), 1))
    bordered = np.block([[gamma(np.abs(known[:, None] - known)), ones], [ones.T, 0]])
    right_side = np.vstack([gamma(np.abs(known[:, None] - new)), np.ones(len(new))])
    return np.linalg.solve(bordered, right_side)[:-1].T


def test_a_trend_has_the_columns_of_a_regression():
    study = Study(factors=[{"name": "x", "low": 2, "high": 9}, {"name": "c", "levels": [*"abc"]}])
    points = study.space.from_unit(POINTS)
    inputs = to_inputs(study.space, points)
    trend = Trend.of(study.space, "quadratic", inputs)
    expected = model_matrix(study.space, trend.columns, points, "coded")
    assert trend.basis(inputs) == pytest.approx(expected)


@pytest.mark.parametrize("detrending", ["none", "least_squares"])
def test_a_right_trend_is_recovered_and_extrapolates(detrending):
    outputs = 1 + 2 * POINTS[:, 0] - 6 * POINTS[:, 1]
    fit, predictor = fit_points(SQUARE, POINTS, outputs, trend="linear", detrending=detrending)
    assert [each.estimate for each in fit.report.trend_coefficients] == pytest.approx([-1, 1, -3])
    assert predictor.predict(np.array([[50.0, 10.0]]), 0.95).mean == pytest.approx([41])


def test_the_empirical_variogram_is_half_the_mean_squared_difference():
    outputs = quartic(GRID)
    bins = fit_points(LINE, GRID[:, None], outputs)[0].diagnostics.variogram
    assert len(bins) > 5
    for lag, found in enumerate(bins, 1):
        assert (found.distance, found.pairs) == pytest.approx((lag / 20, 21 - lag))
        assert found.semivariance == pytest.approx(
            np.mean((outputs[lag:] - outputs[:-lag]) ** 2) / 2
        )


@pytest.mark.parametrize("name", ["linear", "exponential", "gaussian"])
def test_variogram_kriging_has_the_weights_of_van_beers(name):
    samples = replicated(3)
    fit, predictor = fit_points(LINE, GRID[:, None], samples, variogram=name)
    weights = variogram_weights(fit.report.variogram, GRID, NEW)
    assert predictor.means(NEW[:, None]) == pytest.approx(weights @ samples.mean(axis=1))
    assert fit.report.variogram.nugget >= 0.5 * samples.var(axis=1, ddof=1).mean() / 3


def test_a_linear_variogram_joins_exact_data_by_straight_lines():
    _, predictor = fit_points(LINE, GRID[:, None], quartic(GRID), variogram="linear")
    assert predictor.means(NEW[:, None]) == pytest.approx(np.interp(NEW, GRID, quartic(GRID)))


def test_the_nugget_of_a_variogram_is_the_noise_variance():
    """The experiment of the thesis's section 2.5, with σ² = 9."""
    outputs = np.random.default_rng(0).normal(10, 3, 300)
    fit, _ = fit_points(LINE, np.linspace(0, 1, 300)[:, None], outputs, variogram="linear")
    assert fit.report.variogram.nugget == pytest.approx(9, rel=3 * np.sqrt(2 / 300))


def test_the_quartic_is_predicted_as_well_as_in_van_beers():
    """Its table 1b of chapter 3 has L₂ from 0.3997 to 0.7179 (10 and 90%) for 25 replications."""
    norms = []
    for seed in range(9):
        _, predictor = fit_points(LINE, GRID[:, None], replicated(25, seed), variogram="linear")
        norms.append(np.linalg.norm(predictor.means(NEW[:, None]) - quartic(NEW)))
    assert 0.3997 < np.median(norms) < 0.7179


@pytest.mark.parametrize("detrending", ["least_squares", "studentized"])
def test_detrending_and_its_cross_validation_follow_van_beers(detrending):
    samples = replicated(6)
    fit, predictor = fit_points(LINE, GRID[:, None], samples, **PARABOLA, detrending=detrending)
    means, units = samples.mean(axis=1), np.ones(21)
    if detrending == "studentized":
        saved = fit.parameters["detrending"]
        units = saved["scale"] * np.sqrt(saved["noise"])
        assert np.corrcoef(units, samples.std(axis=1))[0, 1] > 0.9

    def predict(kept, new):
        trend = np.poly1d(np.polyfit(GRID[kept], means[kept], 2, w=1 / units[kept]))
        residuals = (means - trend(GRID)) / units
        kriged = variogram_weights(fit.report.variogram, GRID[kept], new) @ residuals[kept]
        return trend(new) + np.sqrt(np.interp(new, GRID, units**2)) * kriged

    expected = predict(np.arange(21), NEW)
    assert predictor.means(NEW[:, None]) == pytest.approx(expected)
    assert predictor.predict(NEW[:, None], 0.95).mean == pytest.approx(expected)
    for row, point in enumerate(fit.diagnostics.cross_validation.points):
        assert [point.predicted] == pytest.approx(predict(np.arange(21) != row, GRID[[row]]))


def test_a_detrended_variance_is_that_of_its_linear_predictor():
    options = {"trend": "linear", "detrending": "least_squares", "correlation": "matern32"}
    fit, predictor = fit_points(SQUARE, POINTS, wave(POINTS), **options)
    process, new = KrigingModel.from_plain(fit.parameters), np.array([[1.5, -0.4]])
    basis, cross = np.column_stack([np.ones(20), POINTS]), process.correlations(new - 0.5)
    [weights] = process.system.weights(cross)
    weights = weights + (np.append(1, new) - weights @ basis) @ np.linalg.pinv(basis)
    among = process.correlations(POINTS - 0.5)
    variance = process.error_variance * (1 - 2 * cross @ weights + weights @ among @ weights)
    expected = process.training.scale * np.sqrt(variance)
    assert predictor.predict(new, 0.95).std_error == pytest.approx(expected, rel=1e-5)


def test_the_bootstrap_adds_the_error_of_the_estimated_parameters():
    """Against the plain bootstrap, which draws the outputs at the new inputs too."""
    points, new = POINTS[:8], hypercube(40, 2, seed=5)
    options = {"correlation": "matern52", "nugget": "none"}
    fit, predictor = fit_points(SQUARE, points, wave(points), **options, variance="bootstrap")
    model, inputs = KrigingModel.from_plain(fit.parameters), np.vstack([points, new]) - 0.5
    root = np.linalg.cholesky(model.kernel.correlations(inputs, inputs)) * fit.report.process_std
    rng, squares = np.random.default_rng(0), []
    for _ in range(40):
        draw = root @ rng.normal(size=48)
        refit = fit_points(SQUARE, points, draw[:8], **options)[1]
        squares.append(np.mean((refit.means(new) - draw[8:]) ** 2))

    classic = fit.report.process_std**2 * model.system.variances(model.correlations(new - 0.5))
    added = predictor.predict(new, 0.95).std_error ** 2 - model.inflation * classic
    assert (added > 0).all()
    margin = 3.5 * np.std(squares) / np.sqrt(40)
    assert np.mean(classic + added) == pytest.approx(np.mean(squares), abs=margin)


ADDITIONS = [
    {"variogram": "gaussian", "detrending": "least_squares"},
    {"trend": "linear"},
    {"detrending": "studentized"},
    {"variance": "bootstrap", "bootstrap_samples": 10},
]


@pytest.mark.parametrize(("first", "second"), list(combinations(ADDITIONS, 2)))
def test_options_work_together_on_huge_outputs(first, second):
    samples = wave(POINTS)[:, None] + np.random.default_rng(0).normal(0, 0.05, (20, 4))
    _, predictor = fit_points(SQUARE, POINTS, 1e200 * samples, **first | second)
    predicted = predictor.predict(POINTS, 0.95)
    assert predicted.mean / 1e200 == pytest.approx(wave(POINTS), abs=0.4)
    assert (predicted.std_error > 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": 1.5}, "Only the correlation"),
        ({"variogram": "linear", "correlation": "gaussian"}, "only one"),
        (PARABOLA, "taken out first"),
    ],
)
def test_options_that_clash_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        KrigingOptions(kind="kriging", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": [["x0", "x0"]]}, "'x0' × 'x0' cannot be estimated"),
        ({"trend": [["z"]]}, "'z'"),
        ({"trend": "quadratic"}, "at least 8"),
        ({"detrending": "studentized"}, "no replications"),
    ],
)
def test_options_that_the_data_cannot_bear_are_refused(options, message):
    points = np.column_stack([np.arange(6) % 2, np.linspace(0, 1, 6)])
    with pytest.raises(InputError, match=message):
        fit_points(SQUARE, points, wave(points), **options)


def test_a_linear_variogram_reaches_a_scenario_far_from_the_others():
    points = np.append(GRID * 1e-3, 5)
    _, predictor = fit_points(LINE, points[:, None], points, variogram="linear", nugget="none")
    assert predictor.means(np.array([[2.0]])) == pytest.approx([2])
