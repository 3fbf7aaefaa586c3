"""Distributions and constraints, from a request to the runs."""

DEMAND = {
    "name": "demand",
    "low": 0,
    "high": 500,
    "distribution": {"kind": "normal", "mean": 200, "std_dev": 10},
}


def test_a_constrained_sample_follows_its_distribution_and_grows(api):
    experiment = api.create(
        seed=0,
        factors=[DEMAND, {"name": "stock", "low": 0, "high": 400}],
        constraints=[{"coefficients": {"stock": 1, "demand": -1}, "low": 0}],
        design={"method": "sobol", "scenarios": 4},
    )
    experiment.finish(lambda run: {"y": 1.0}, count=4)
    old = [run["inputs"] for run in experiment.runs()]
    patch = {"design": {"scenarios": 8}}
    assert api.http.patch(f"/v1/experiments/{experiment.created['id']}", json=patch).is_success
    experiment.finish(lambda run: {"y": 1.0}, count=4)
    inputs = [run["inputs"] for run in experiment.runs()]
    assert (len(inputs), inputs[:4]) == (8, old)
    assert all(150 < each["demand"] < min(250, each["stock"]) for each in inputs)


def test_bounds_without_probability_are_refused_at_the_distribution(api):
    answer = api.http.post(
        "/v1/experiments", json={"factors": [DEMAND | {"low": 900, "high": 990}]}
    )
    assert answer.status_code == 422
    assert answer.json()["errors"][0]["pointer"] == "/factors/0/distribution"
