from tests.support.api import Experiment

SQUARE = [{"name": name, "low": 0, "high": 1} for name in "ab"]


def total(run):
    return {"y": sum(run["inputs"].values())}


def test_observations_unblock_a_design_that_adds_to_them(api):
    design = {"method": "optimal", "terms": "interactions", "scenarios": 1, "augment": True}
    experiment = api.create(factors=SQUARE, design=design)
    blocked = experiment.next()
    assert blocked["status"] == "blocked"
    assert "at least 4 scenarios" in blocked["reason"]

    made = [{"inputs": {"a": a, "b": b}, "outputs": {"y": 0}} for a, b in [(0, 0), (0, 1), (1, 1)]]
    experiment.post("/observations", {"observations": made}, status=201)
    assert [run["inputs"] for run in experiment.next(count=9)["runs"]] == [{"a": 1, "b": 0}]


def test_a_follow_up_adds_to_the_runs_that_it_inherits(api):
    first = api.create(factors=SQUARE, design={"method": "one_at_a_time"})
    first.finish(total)
    design = {"method": "optimal", "terms": "interactions", "scenarios": 1, "augment": True}
    created = first.post("/follow-ups", {"factors": ["a", "b"], "design": design}, status=201)
    assert [run["inputs"] for run in Experiment(api.http, created).next(count=9)["runs"]] == [
        {"a": 1, "b": 1}
    ]
