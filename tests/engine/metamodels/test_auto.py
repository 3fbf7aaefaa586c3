"""The choice between polynomials and Kriging."""

import json

import numpy as np
import pytest

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.limits import Limits
from doeservice.engine.metamodels.auto import AutoOptions
from tests.engine.metamodels.kriging.cases import data_of, fit_points, hypercube, unit_cube, wave

STUDY, POINTS, NEW = unit_cube(2), hypercube(20, 2), hypercube(30, 2, seed=9)
AUTO = AutoOptions(kind="auto")


def fit_auto(points, outputs):
    data = data_of(STUDY, points, outputs)
    AUTO.check(STUDY, data, Limits())
    fit = AUTO.fit(STUDY, data)
    AUTO.report_type.model_validate_json(fit.report.model_dump_json(), strict=True, extra="forbid")
    [chosen] = [row for row in fit.report.comparison if row.chosen]
    return fit, chosen, AUTO.restore(STUDY, json.loads(json.dumps(fit.parameters, allow_nan=False)))


@pytest.mark.parametrize(
    ("response", "terms"),
    [
        (lambda x, y: 0 * x + 4, "linear"),
        (lambda x, y: 1 + x - 2 * y, "linear"),
        (lambda x, y: x * y, "interactions"),
        (lambda x, y: x * x - y, "quadratic"),
    ],
)
def test_the_simplest_exact_polynomial_wins(response, terms):
    fit, chosen, predictor = fit_auto(POINTS, response(*POINTS.T))
    assert (fit.report.chosen_kind, chosen.terms) == ("polynomial", terms)
    assert predictor.predict(NEW, 0.95).mean == pytest.approx(response(*NEW.T))
    assert "coefficients" in fit.report.model_dump()
    assert "length_scales" not in fit.report.model_dump()


def test_kriging_wins_on_a_wave_and_is_reported_as_if_asked_for():
    fit, chosen, predictor = fit_auto(POINTS, wave(POINTS))
    direct, direct_predictor = fit_points(STUDY, POINTS, wave(POINTS))
    assert chosen.rmse == min(row.rmse for row in fit.report.comparison)
    assert direct.report.model_dump().items() <= fit.report.model_dump().items()
    assert fit.diagnostics == direct.diagnostics
    assert np.array_equal(predictor.predict(NEW, 0.95), direct_predictor.predict(NEW, 0.95))


def test_a_noisy_plane_gets_a_polynomial():
    samples = POINTS.sum(axis=1)[:, None] + np.random.default_rng(0).normal(0, 0.2, (20, 4))
    assert fit_auto(POINTS, samples)[1].kind == "polynomial"


def test_models_that_cannot_be_compared_are_shown_with_the_reason():
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    _, saturated, too_large, _ = fit_auto(corners, [1, 2, 4, 9])[0].report.comparison
    assert (saturated.chosen, saturated.rmse) == (False, None)
    assert "cannot predict" in saturated.reason
    assert "Too few data" in too_large.reason


def test_too_few_or_too_many_data_are_refused():
    with pytest.raises(InputError, match="No kind of model fits"):
        fit_auto(POINTS[:2], [1, 2])
    with pytest.raises(InputError, match="DOE_MAX_KRIGING_SCENARIOS"):
        AUTO.check(STUDY, data_of(STUDY, POINTS, wave(POINTS)), Limits(max_kriging_scenarios=9))
