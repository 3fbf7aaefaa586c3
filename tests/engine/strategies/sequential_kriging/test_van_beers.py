"""The procedures of chapters 4 and 5 of Van Beers' thesis, as it has them."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import multivariate_normal

from doeservice.engine.core.errors import InputError
from doeservice.engine.strategies.sequential_kriging.van_beers import (
    GaussianInterpolator,
    halfway_points,
    linear_variogram_predictions,
    thesis_pilot,
)
from doeservice.engine.study import Study
from tests.engine.metamodels.kriging.cases import hypercube, unit_cube, wave
from tests.engine.strategies.sequential_kriging.cases import (
    TRAFFIC,
    observe,
    points_of,
    rehearse,
    simulate_hyperbola,
    simulate_wave,
)

THESIS = {"criterion": "jackknife", "procedure": "thesis"}


def test_the_pilots_are_those_of_the_thesis():
    assert thesis_pilot(TRAFFIC.space, "bootstrap")[:, 0] == pytest.approx(
        [0.1, 0.3, 0.5, 0.7, 0.9]
    )
    pilot = thesis_pilot(unit_cube(3).space, "jackknife")
    assert (len(np.unique(pilot, axis=0)), np.isin(pilot, [0, 1]).all(axis=1).sum()) == (10, 8)


def test_candidates_lie_halfway_between_neighbours_within_the_bounds():
    line = halfway_points(unit_cube(1).space, np.array([[0], [1], [0.2], [7]]))
    assert sorted(line[:, 0]) == pytest.approx([0.1, 0.6])
    square = halfway_points(unit_cube(2).space, np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]))
    assert {tuple(point) for point in square} == {
        (0, 0.5),
        (0.5, 0),
        (0.5, 0.5),
        (0.5, 1),
        (1, 0.5),
    }


def test_the_first_winner_for_the_quartic_is_that_of_figure_2():
    study = Study(factors=[{"name": "x", "low": 0.0, "high": 10.0}])
    rehearsal = rehearse(study, max_scenarios=5, **THESIS)
    rehearsal.finish(lambda x, run: np.polyval([-0.0579, 1.11, -6.845, 14.1071, 2], x[0]))
    *pilot, winner = points_of(rehearsal)[:, 0]
    assert sorted(pilot) == pytest.approx([0, 10 / 3, 20 / 3, 10])
    assert winner == pytest.approx(8.33, abs=0.01)


def test_the_hyperbola_has_about_the_error_of_table_1():
    rehearsal = rehearse(TRAFFIC, max_scenarios=19, **THESIS)
    rehearsal.finish(simulate_hyperbola)
    x, new = points_of(rehearsal), 0.1125 + 0.025 * np.arange(32)
    predictions = linear_variogram_predictions(x, (x / (1 - x))[:, 0], new[:, None])
    # Without a nugget, a linear variogram in one factor joins the dots.
    dots = np.sort(x[:, 0])
    assert predictions == pytest.approx(np.interp(new, dots, dots / (1 - dots)))
    assert np.mean(np.square(predictions - new / (1 - new))) == pytest.approx(8.9e-4, rel=0.5)


def test_the_interpolator_maximizes_the_normal_likelihood():
    inputs = hypercube(12, 2)
    values, ones = np.sin(6 * inputs[:, 0]) * np.cos(4 * inputs[:, 1]), np.ones(12)

    def likelihood(log_theta):
        correlations = np.exp(-np.square(inputs[:, None] - inputs) @ np.exp(log_theta))
        solved = np.linalg.solve(correlations, ones)
        residuals = values - solved @ values / solved.sum()
        variance = residuals @ np.linalg.solve(correlations, residuals) / 12
        return multivariate_normal.logpdf(residuals, cov=variance * correlations)

    interpolator = GaussianInterpolator(inputs)
    best = interpolator.estimate(values)
    for change in 0.1 * np.vstack([np.eye(2), -np.eye(2)]):
        assert likelihood(best + change) < likelihood(best)
    assert interpolator.predict(values, best, inputs) == pytest.approx(values, abs=1e-6)


def test_many_workers_and_failures_do_not_stall_it():
    rehearsal = rehearse(unit_cube(2), max_scenarios=24, **THESIS)
    rehearsal.finish(lambda point, run: wave(point) if point[0] < 0.9 else None, demand=8)
    assert len(rehearsal.history) == 24
    assert pdist(points_of(rehearsal)).min() > 0.05


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (TRAFFIC, {"criterion": "auto"}, "needs the criterion"),
        (unit_cube(5), {}, "at most 4 factors"),
        (TRAFFIC, {"max_scenarios": 101}, "at most 100"),
        (unit_cube(3), {"max_scenarios": 9}, "pilot of 10"),
        (Study(factors=[{"name": "c", "levels": [*"abc"]}]), {}, "continuous factors"),
    ],
)
def test_what_it_cannot_do_is_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        rehearse(study, **THESIS | options)


def test_too_many_observations_block_it():
    points = hypercube(101, 2)
    rehearsal = observe(rehearse(unit_cube(2), **THESIS), points, wave(points))
    rehearsal.finish(simulate_wave)
    assert "at most 100 observed" in rehearsal.step.blocked
