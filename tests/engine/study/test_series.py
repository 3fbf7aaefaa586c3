"""Series responses, and the numbers that are derived from them."""

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy.integrate import trapezoid

from doeservice.engine.core.errors import InputError
from doeservice.engine.data import collect, collect_series
from doeservice.engine.history import Run, Scenario
from doeservice.engine.registry import AnyMethod
from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.study import Study

INDEX = [0, 1, 3, 7, 8]
FLOW = {"name": "flow", "index": INDEX}
PEAK = {"name": "peak", "series": "flow", "statistic": "max"}
METHOD = TypeAdapter(AnyMethod)


def study_of(*responses, **fields):
    factors = [{"name": name, "low": 0, "high": 1} for name in ("a", "b", "c", "d")]
    return Study.model_validate({"factors": factors, "responses": list(responses)} | fields)


def derived(values, **how):
    study = study_of(FLOW, {"name": "y", "series": "flow"} | how)
    return study.read_outputs({"flow": values}).scalars.get("y")


@pytest.mark.parametrize("gaps", [[], [0], [2], [4], [0, 1, 3, 4]])
def test_statistics_agree_with_pandas_and_scipy(gaps):
    values = np.random.default_rng(1).normal(size=5)
    values[gaps] = np.nan
    known = pd.Series(values, index=INDEX).dropna()
    for statistic in ("mean", "max", "min"):
        assert derived(values, statistic=statistic) == pytest.approx(known.agg(statistic))
    assert derived(values, statistic="integral") == pytest.approx(trapezoid(known, known.index))
    assert derived(values, statistic="last") == known.get(8)
    assert derived(values, at=1) == known.get(1)
    between = None if {2, 3} & set(gaps) else pytest.approx(0.75 * values[2] + 0.25 * values[3])
    assert derived(values, at=4) == between


def test_a_derived_number_is_missing_rather_than_wrong():
    assert derived([None] * 5, statistic="mean") is None
    assert derived([1e308] * 5, statistic="mean") == pytest.approx(1e308)
    assert derived([1e308] * 5, statistic="integral") is None


@pytest.mark.parametrize(
    ("responses", "cause"),
    [
        ([{"name": "flow", "index": [0, 2, 2]}], "must rise, but 2 follows 2"),
        ([{"name": "flow", "index": []}], "at least 1 item"),
        ([{"name": "flow", "index": {"from": 0, "to": 2}}], "or has even steps"),
        ([{"name": "flow", "index": {"low": 0, "high": 1, "step": 0.3}}], "Set `high` to 0.9"),
        ([{"name": "flow", "index": {"low": 0, "high": 1e90}}], "1,000,000 steps in all"),
        ([FLOW | {"above": 3}], "`above` is for a single number"),
        ([FLOW | {"estimate": "quantile"}], "is for a single number"),
        ([FLOW, {"name": "y", "output": "flow"}], "Derive a response from the series"),
        ([FLOW, {"name": "y", "weight": "flow"}], "Derive a response from the series"),
        ([FLOW, {"name": "y", "series": "flow"}], "needs to say what it takes"),
        ([FLOW, {"name": "y", "series": "flow", "at": 9}], "runs from 0 to 8"),
        ([FLOW, PEAK | {"at": 1}], "leave out `at`"),
        ([FLOW, PEAK, PEAK | {"name": "y", "output": "peak"}], "Two responses derive"),
        ([{"name": "flow"}, PEAK], "No response is a series"),
    ],
)
def test_a_senseless_response_is_refused(responses, cause):
    with pytest.raises(ValidationError, match=cause):
        study_of(*responses)


@pytest.mark.parametrize(
    ("steps", "index"),
    [
        ({"low": 1, "high": 3}, [1, 2, 3]),
        ({"low": 0, "high": 0.4, "step": 0.1}, [0, 0.1, 0.2, 0.3, 0.4]),
        ({"low": 5, "high": 5}, [5]),
    ],
)
def test_an_index_may_be_given_by_its_steps(steps, index):
    assert study_of({"name": "flow", "index": steps}).responses[0].index == index


def test_a_derived_number_takes_any_estimate():
    study = study_of(FLOW, PEAK | {"name": "flood", "above": 2.5}, replication={"count": 4})
    rehearsal = Rehearsal(study, METHOD.validate_python({"method": "sobol", "scenarios": 2}))
    rehearsal.finish(lambda _, run: [0, run.replication, 0, 0, 0])
    assert (
        collect(study, rehearsal.history, study.response("flood")).estimates.tolist() == [0.5] * 2
    )


def peak_at(point):
    return 3 * point[0] + point[2] + 1


@pytest.mark.parametrize(
    "design",
    [
        {"method": "morris", "trajectories": 3},
        {"method": "plackett_burman"},
        {"method": "sequential_bifurcation"},
        {"method": "sequential_kriging", "max_scenarios": 12},
        {"method": "response_surface", "max_scenarios": 14},
    ],
    ids=lambda design: design["method"],
)
def test_a_method_treats_a_derived_number_as_a_reported_one(design):
    method = METHOD.validate_python(design)
    reported = Rehearsal(study_of({"name": "peak"}), method).finish(lambda x, _: peak_at(x))
    from_series = Rehearsal(study_of(FLOW, PEAK), method)
    assert from_series.finish(lambda x, _: [0, peak_at(x), 0, 0, 0]) == reported


@pytest.mark.parametrize(
    ("responses", "design", "fields"),
    [
        ([FLOW], {"method": "sequential_kriging"}, {}),
        ([FLOW], {"method": "morris"}, {}),
        ([FLOW, PEAK], {"method": "expected_improvement", "response": "flow"}, {}),
        ([FLOW], {"method": "sobol"}, {"replication": {"relative_precision": 0.1}}),
    ],
)
def test_a_series_in_place_of_a_number_is_refused_with_the_remedy(responses, design, fields):
    with pytest.raises(InputError, match='"series": "flow", "statistic": "max"'):
        Rehearsal(study_of(*responses, **fields), METHOD.validate_python(design))


def test_mean_curves_and_their_variances_agree_with_pandas():
    study, curves = study_of(FLOW), np.random.default_rng(2).normal(size=(4, 5))
    curves[0, 1] = curves[1:, 2] = curves[:, 4] = np.nan

    def scenario(number, statuses, seeds=(1, 2, 3, 4), flags=(False,) * 4):
        runs = [
            Run(at + 1, status, {}, seeds[at], flags[at], series={"flow": curves[at]})
            for at, status in enumerate(statuses)
        ]
        return Scenario(number, str(number), np.full(4, number / 10), runs)

    scenarios = [
        scenario(1, ["completed"] * 4),
        scenario(2, ["failed"]),
        scenario(3, ["completed"] * 4, seeds=(1, 1, 2, 2), flags=(False, True) * 2),
        scenario(4, ["excluded", "completed"]),
    ]
    data = collect_series(study, scenarios, study.response("flow"))
    assert (data.scenarios.tolist(), data.run_count, len(data.failed_points)) == ([1, 3, 4], 9, 1)
    for row, sample in enumerate([curves, (curves[::2] + curves[1::2]) / 2, curves[1:2]]):
        frame = pd.DataFrame(sample)
        np.testing.assert_array_equal(data.counts[row], frame.count())
        np.testing.assert_allclose(data.means[row], frame.mean())
        np.testing.assert_allclose(data.variances[row], frame.sem() ** 2)
