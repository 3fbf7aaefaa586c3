import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import expon

from doeservice.engine.core.errors import InputError
from doeservice.engine.data import collect
from doeservice.engine.history import Run
from doeservice.engine.replication.samples import sample_of
from tests.engine.replication.cases import scenario_of, study_of


def sample(response, scenario):
    study = study_of(response)
    return sample_of(study, scenario, study.responses[0])


def pseudo_values(estimator, *columns):
    count = len(columns[0])
    without = [estimator(*(np.delete(each, row, 0) for each in columns)) for row in range(count)]
    return count * estimator(*columns) - (count - 1) * np.array(without)


def with_status(scenario, status, *rows):
    for row in rows:
        scenario.runs[row] = scenario.runs[row]._replace(status=status, outputs=None)
    return scenario


def test_a_pair_is_one_observation():
    values, streams = sample({}, scenario_of(y=[1, 3, 10, 20], paired=True))
    assert (values.tolist(), streams.tolist()) == ([2, 15], [1, 2])


@pytest.mark.parametrize(
    ("status", "rows", "expected"),
    [
        ("failed", [0], [15]),
        ("leased", [3], [2]),
        ("failed", [1, 3], [1, 10]),
        ("leased", [1, 3], []),
    ],
)
def test_half_a_pair_counts_only_if_nothing_better_is_to_come(status, rows, expected):
    scenario = with_status(scenario_of(y=[1, 3, 10, 20], paired=True), status, *rows)
    assert sample({}, scenario).values.tolist() == expected


def test_runs_without_a_needed_output_are_skipped_and_a_repeated_seed_pairs_once():
    scenario = scenario_of(y=[1, 2], w=[2, 2])
    scenario.runs += [Run(3, "completed", {"y": 9.0}, 3), Run(4, "completed", {"y": 4, "w": 1}, 1)]
    values, streams = sample({"weight": "w"}, scenario)
    assert (values.tolist(), streams.tolist()) == ([2, 4, 4], [1, 2, 0])


def test_a_ratio_is_that_of_the_sums_with_the_variance_of_the_jackknife():
    waits, lengths = np.random.default_rng(0).exponential(size=(2, 12))
    values = sample({"denominator": "n"}, scenario_of(y=waits, n=lengths)).values
    brute = pseudo_values(lambda top, bottom: top.sum() / bottom.sum(), waits, lengths)
    assert values.mean() == pytest.approx(waits.sum() / lengths.sum())
    assert values - values.mean() == pytest.approx(brute - brute.mean())


def test_a_ratio_with_empty_cycles():
    ratio = {"denominator": "n"}
    assert not len(sample(ratio, scenario_of(y=[1, 2], n=[0, 0])).values)
    assert sample(ratio, scenario_of(y=[1, 2, 3], n=[0, 0, 4])).values.mean() == pytest.approx(1.5)


def test_control_variates_give_the_pseudo_values_of_real_refits():
    rng = np.random.default_rng(1)
    controls = rng.normal([1, 0.5, 7], size=(15, 3))
    outputs = controls @ [1, 2, 3] + rng.normal(size=15)
    ways = [
        {"output": "a", "mean": 1.0},
        {"output": "b", "mean_input": "x0"},
        {"output": "c", "mean_output": "known"},
    ]
    columns = dict(zip("abc", controls.T, strict=True))
    scenario = scenario_of(x=0.5, y=outputs, known=[7] * 15, **columns)

    def intercept(outputs, controls):
        matrix = np.column_stack([np.ones(len(outputs)), controls - [1, 0.5, 7]])
        return np.linalg.lstsq(matrix, outputs)[0][0]

    expected = pseudo_values(intercept, outputs, controls)
    assert sample({"controls": ways}, scenario).values == pytest.approx(expected)


@pytest.mark.parametrize("control", [[1, 2, 4, 3], [2] * 6, [0, 0, 0, 0, 0, 1]])
def test_controls_that_cannot_be_fitted_leave_the_plain_values(control):
    outputs = [3, 1, 4, 1, 5, 9][: len(control)]
    response = {"controls": [{"output": "c", "mean": 1.0}]}
    assert sample(response, scenario_of(y=outputs, c=control)).values.tolist() == outputs


def test_a_quantile_is_numpys_with_the_standard_error_of_theory():
    outputs = np.random.default_rng(2).permutation(expon.ppf(np.arange(1, 401) / 401))
    values = sample({"probability": 0.8}, scenario_of(y=outputs)).values
    assert values.mean() == pytest.approx(np.quantile(outputs, 0.8))
    # √(p(1 - p)/m) over the density, which is 0.2 there.
    assert values.std(ddof=1) / 20 == pytest.approx(0.4 / 20 / 0.2, rel=0.03)


@pytest.mark.parametrize(
    "response",
    [{}, {"probability": 0.5}, {"denominator": "n"}, {"controls": [{"output": "n", "mean": 3.0}]}],
)
@pytest.mark.parametrize("unit", [1e-300, 1e308])
def test_estimates_follow_the_unit_of_the_outputs(response, unit):
    study, outputs = study_of(response), np.array([1.2, 1.3, 1.1, 1.25, 1.15, 1.22])
    lengths = [3.0, 3.2, 2.9, 3.1, 2.8, 3.0]
    scenarios = [scenario_of(y=scale * outputs, n=lengths) for scale in (1, unit)]
    plain, scaled = collect(study, scenarios, study.responses[0]).estimates
    assert scaled / unit == pytest.approx(plain)


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        ({"estimate": "mean", "probability": 0.5}, "is for a quantile"),
        ({"estimate": "ratio"}, "another output to divide by"),
        ({"probability": 0.5, "weight": "w"}, "takes no weight"),
        ({"denominator": "n", "controls": [{"output": "c", "mean": 0.0}]}, "takes controls"),
        ({"controls": [{"output": "y", "mean": 0.0}]}, "differ from it"),
        ({"controls": [{"output": "c"}]}, "in one way"),
        ({"controls": [{"output": "c", "mean_input": "X0"}]}, "Did you mean 'x0'"),
        ({"weight": "x0"}, "used for a factor"),
    ],
)
def test_what_is_not_supported_is_refused(response, cause):
    with pytest.raises(ValidationError, match=cause):
        study_of(response)


@pytest.mark.parametrize(
    ("response", "outputs", "cause"),
    [
        ({"estimate": "proportion"}, {"y": 0.5}, "must be 0 or 1"),
        ({"weight": "w"}, {"y": 1, "w": -1}, "0 or more"),
        ({"weight": "w"}, {"y": 1e200, "w": 1e200}, "too large once weighted"),
        ({"denominator": "n"}, {"y": 1, "n": -1}, "0 or more"),
    ],
)
def test_outputs_without_a_meaning_are_refused(response, outputs, cause):
    with pytest.raises(InputError, match=cause):
        study_of(response).check_outputs(outputs)
