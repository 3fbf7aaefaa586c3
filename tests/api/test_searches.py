"""What both optimizing methods do, through the loop."""

import pytest

LINE = [{"name": "a", "low": 0, "high": 1}]
METHODS = ["response_surface", "expected_improvement"]


def searched(api, method, function):
    experiment = api.create(factors=LINE, design={"method": method, "max_scenarios": 7})
    experiment.finish(lambda run: {"y": function(run["inputs"]["a"])}, count=4)
    return experiment.get("/summary")


def test_a_climb_starts_at_the_best_of_the_observations_sent_after_its_creation(api):
    experiment = api.create(factors=LINE, design={"method": "response_surface"})
    experiment.observe([({"a": 0.1}, {"y": 5}), ({"a": 0.85}, {"y": 2})])
    assert experiment.lease()["inputs"]["a"] == pytest.approx(0.85, abs=0.11)
    assert experiment.get("/summary")["path"][0]["center"] == {"a": 0.85}


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_response_is_pointed_out(api, method):
    assert "the same" in searched(api, method, lambda a: 3)["warnings"][0]


@pytest.mark.parametrize("method", METHODS)
def test_the_finding_shows_the_digits_that_an_offset_leaves(api, method):
    assert "1000000002." in searched(api, method, lambda a: 1e9 + 2.25 + a / 2)["finding"]


@pytest.mark.parametrize("method", ["sequential_kriging", "expected_improvement"])
def test_leased_scenarios_count_towards_a_grid(api, method):
    factors = [
        {"name": "n", "type": "integer", "low": 1, "high": 3},
        {"name": "rule", "levels": ["FIFO", "SPT"]},
    ]
    experiment = api.create(factors=factors, design={"method": method})
    runs = [run for _ in range(3) for run in experiment.next(count=3)["runs"]]
    assert len(runs) == len({tuple(run["inputs"].values()) for run in runs}) == 6
    for run in runs:
        experiment.report(run, outputs={"y": run["inputs"]["n"]})
    assert experiment.next()["status"] == "finished"
    assert experiment.get("/summary")["stop_reason"] == "grid_exhausted"
