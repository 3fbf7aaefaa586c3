import json

import numpy as np
import pytest

from doeservice.engine.data import ResponseData, collect
from doeservice.engine.history import Run, Scenario
from doeservice.engine.study import Study

STUDY = Study(factors=[{"name": "x", "low": 0, "high": 9}])


def scenario(number, values, *other_runs):
    runs = [Run(r, "completed", {"y": value}, seed=r) for r, value in enumerate(values, start=1)]
    return Scenario(number, str(number), np.array([float(number)]), [*runs, *other_runs])


def data_of(*scenarios):
    return collect(STUDY, scenarios, STUDY.response(None))


def test_only_completed_runs_count():
    data = data_of(
        scenario(1, [1.0, 2.0, 6.0], Run(4, "excluded", {"y": 99.0}), Run(5, "leased")),
        scenario(2, [], Run(1, "failed")),
        scenario(3, [5.0]),
    )
    assert data.scenarios.tolist() == [1, 3]
    assert data.points.tolist() == [[1], [3]]
    assert data.estimates.tolist() == [3, 5]
    assert data.counts.tolist() == [3, 1]
    assert data.variances == pytest.approx([7 / 3, np.nan], nan_ok=True)
    assert [streams.tolist() for streams in data.streams] == [[1, 2, 3], [1]]


def test_no_data_have_the_right_shape():
    assert data_of().points.shape == (0, 1)


def test_data_survive_strict_json_bit_for_bit():
    plain = data_of(scenario(1, [0.1, 0.2]), scenario(2, [1e308])).to_plain()
    restored = ResponseData.from_plain(json.loads(json.dumps(plain, allow_nan=False)))
    assert restored.to_plain() == plain
    assert np.isnan(restored.variances[1])


def test_no_data_keep_their_shape_when_saved():
    assert ResponseData.from_plain(data_of().to_plain()).points.shape == (0, 1)


def test_equal_replicates_have_no_variance_and_huge_ones_have_a_mean():
    data = data_of(scenario(1, [0.1] * 3), scenario(2, [1e308] * 3), scenario(3, [1e308, 1.5e308]))
    assert data.estimates.tolist() == [0.1, 1e308, 1.25e308]
    assert data.variances[:2].tolist() == [0, 0]


def test_failed_scenarios_are_recorded_and_optional_in_saved_data():
    data = data_of(
        scenario(1, [1.0], Run(2, "failed")),
        scenario(2, [], Run(1, "failed")),
        scenario(3, [], Run(1, "excluded", {"y": 9.0})),
        scenario(4, [], Run(1, "failed"), Run(2, "pending")),
    )
    assert ResponseData.from_plain(data.to_plain()).failed_points.tolist() == [[2]]
    plain = data_of(scenario(1, [1.0])).to_plain()
    assert "failed_points" not in plain
    assert ResponseData.from_plain(plain).failed_points.shape == (0, 1)
