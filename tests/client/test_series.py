"""Series from Python: lists, numpy and pandas."""

import numpy as np
import pandas as pd
import pytest

from doeservice.client.errors import RunError, ServiceError
from doeservice.client.runs import WantedOutputs
from tests.support.runner import line_study

WANTED = WantedOutputs(("flow",), indexes={"flow": [0.0, 15.0, 30.0]})
RESPONSES = [
    {"name": "flow", "index": np.arange(3) * 15},
    {"name": "peak", "series": "flow", "statistic": "max"},
]
VALUES = [1.0, None, 3.0]


@pytest.mark.parametrize(
    "returned",
    [
        VALUES,
        (1, float("nan"), 3),
        [VALUES],
        {"flow": iter(VALUES), "peak": "is derived, and so ignored"},
        {"flow": {30: 3, 0: 1, 15: None}},
        np.array([1, np.nan, 3], dtype=np.float32),
        list(np.array([1, np.nan, 3], dtype=np.float32)),
        np.array([[1], [np.nan], [3]]),
        np.ma.masked_equal([1, -9, 3], -9),
        pd.Series(VALUES),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([3, 1, None], index=[30, 0, 15]),
        pd.Series(VALUES, index=pd.date_range("2020-01-01", periods=3)),
        pd.DataFrame({"time": [0, 15, 30], "flow": VALUES}),
        pd.Series({"flow": VALUES}),
    ],
)
def test_what_a_function_may_return_for_a_series(returned):
    outputs = WANTED.pick(returned)
    assert outputs == {"flow": VALUES}
    assert {type(value) for value in outputs["flow"]} == {float, type(None)}


def test_row_numbers_of_a_sorted_frame_are_not_taken_for_the_index():
    frame = pd.DataFrame({"time": [2, 0, 1], "flow": [30, 10, 20]})
    wanted = WantedOutputs(("flow",), indexes={"flow": [0.0, 1.0, 2.0]})
    for returned in (frame.sort_values("time"), frame.set_index("time")["flow"]):
        assert wanted.pick(returned) == {"flow": [10, 20, 30]}


@pytest.mark.parametrize(
    ("wanted", "returned", "cause"),
    [
        (WANTED, [1, 2], "has 2 values, but its `index` has 3"),
        (WANTED, 4.2, "needs a list of 3 values, not 4.2"),
        (WANTED, "123", "needs a list of 3 values"),
        (WANTED, [1, np.inf, 3], "has inf at 15"),
        (WANTED, np.ones((3, 2)), r"has \[1.0, 1.0\] at 0"),
        (WANTED, [None, np.nan, None], "only gaps"),
        (
            WANTED,
            pd.Series(VALUES, index=[0.0, 10.0, 20.0]),
            "a value at 10 where its `index` has 15",
        ),
        (WantedOutputs(("y",)), {"y": np.ones(3)}, "give its response an `index`"),
    ],
)
def test_a_wrong_series_fails_the_run_with_the_cause(wanted, returned, cause):
    with pytest.raises(RunError, match=cause):
        wanted.pick(returned)


def test_a_worker_sends_long_series_in_several_requests(client, monkeypatch):
    monkeypatch.setattr("doeservice.client.runs.MAX_VALUES_PER_REQUEST", 7)
    experiment = client.create(line_study(12, responses=RESPONSES))
    sizes, call = [], experiment.connection.call

    def counted(method, path, body=None, **options):
        sizes.append(len((body or {}).get("results", ())))
        return call(method, path, body, **options)

    monkeypatch.setattr(experiment.connection, "call", counted)
    experiment.run(lambda x: np.array([x, np.nan, 2 * x]), jobs=6, quiet=True)
    assert max(sizes) <= 2
    assert sum(sizes) == 12
    for run in experiment.runs():
        x = run["inputs"]["x"]
        assert (run["series"], run["outputs"]) == ({"flow": [x, None, 2 * x]}, {"peak": 2 * x})
    assert experiment.runs(series=False)[0]["series"] is None


def test_observations_with_long_series_are_checked_whole_and_sent_in_parts(client, monkeypatch):
    monkeypatch.setattr("doeservice.client.runs.MAX_VALUES_PER_REQUEST", 7)
    experiment = client.create(line_study(responses=RESPONSES, design={"method": "manual"}))
    rows = [{"x": x, "flow": np.array([x, np.nan, 1])} for x in (0.1, 0.2, 0.3, 0.4, 0.5)]
    with pytest.raises(ValueError, match=r"observations\[5\]: The series 'flow' has 2 values"):
        experiment.observe([*rows, {"x": 0.6, "flow": [1, 2]}])
    assert experiment.runs() == []

    added = experiment.observe(pd.DataFrame(rows))
    assert (len(added["run_ids"]), added["new_scenarios"]) == (5, 5)
    assert [run["series"]["flow"] for run in experiment.runs()] == [[r["x"], None, 1] for r in rows]

    with pytest.raises(ServiceError) as refusal:
        experiment.observe([*rows[:2], {"x": "high", "flow": VALUES}])
    assert refusal.value.__notes__ == ["The first 2 observations are stored; send the rest."]
