import pytest

FACTORS = [
    {"name": "x", "low": 1, "high": 2, "scale": "log"},
    {"name": "n", "type": "integer", "low": 1, "high": 5},
    {"name": "rule", "levels": ["FIFO", "SPT"]},
]
GOOD = {"inputs": {"x": 1.5, "n": 2, "rule": "SPT"}, "outputs": {"y": 1}}


def test_equal_inputs_are_replications_within_and_across_requests(api):
    experiment = api.create_manual()
    added = experiment.observe(
        [({"x": 0.0}, {"y": 1}), ({"x": 1}, {"y": 5}), ({"x": -0.0}, {"y": 3})]
    )
    assert (len(added["run_ids"]), added["new_scenarios"]) == (3, 2)
    assert experiment.observe([({"x": 1.0}, {"y": 7})])["new_scenarios"] == 0
    estimates = [item["responses"]["y"] for item in experiment.get("/scenarios")["items"]]
    assert [(each["count"], each["mean"]) for each in estimates] == [(2, 2), (2, 6)]
    assert experiment.next()["status"] == "finished"


def test_an_observation_outside_the_bounds_is_kept_with_a_warning(api):
    experiment = api.create_manual()
    assert "'x'" in experiment.observe([({"x": 1.414}, {"y": 1})])["warnings"][0]
    assert experiment.runs()[0]["inputs"] == {"x": 1.414}


def test_observations_join_a_running_design_without_disturbing_it(api):
    experiment = api.create_fixed(2)
    planned = experiment.runs()
    experiment.observe([(planned[0]["inputs"], {"y": 1}), ({"x": 0.123}, {"y": 2})])
    assert experiment.finish(lambda run: {"y": 1})["status"] == "finished"
    assert [
        (run["scenario"], run["replication"], run["observed"]) for run in experiment.runs()
    ] == [
        (1, 1, False),
        (1, 2, True),
        (2, 1, False),
        (3, 1, True),
    ]


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"x": 0}, "above 0"),
        ({"x": "1.5"}, "takes a number"),
        ({"x": True}, "takes a number"),
        ({"x": 10**400}, "finite"),
        ({"x": None}, "should be"),
        ({"n": 2.5}, "whole numbers"),
        ({"rule": "LIFO"}, "'FIFO', 'SPT'"),
        ({"Rule": "SPT"}, "Did you mean 'rule'"),
    ],
)
def test_one_bad_observation_stores_none(api, inputs, cause):
    experiment = api.create_manual(factors=FACTORS)
    before = api.contents()
    bad = GOOD | {"inputs": GOOD["inputs"] | inputs}
    problem = experiment.post("/observations", {"observations": [GOOD, bad]}, 422)
    assert cause in problem["detail"]
    assert problem["errors"][0]["pointer"] == f"/observations/1/inputs/{next(iter(inputs))}"
    assert api.contents() == before
