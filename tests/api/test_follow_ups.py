import pytest

from tests.support import studies
from tests.support.api import Experiment

simulate = studies.linear({"x1": 4, "x2": 2})


@pytest.fixture
def screened(api):
    experiment = api.create(
        factors=[*studies.unit_factors(7), {"name": "rule", "levels": ["FIFO", "SPT"]}],
        constants={"days": 30},
        design={"method": "sequential_bifurcation", "mirror": False},
    )
    experiment.finish(simulate)
    return experiment


def follow(earlier, **body):
    return Experiment(earlier.http, earlier.post("/follow-ups", body, 201))


def test_one_call_goes_from_screening_to_a_metamodel(screened):
    experiment = follow(screened, hold={"x5": 0.25})
    assert [factor["name"] for factor in experiment.created["factors"]] == ["x1", "x2"]
    held = {"x3": 0.5, "x4": 0.5, "x5": 0.25, "x6": 0.5, "x7": 0.5, "rule": "FIFO", "days": 30}
    assert experiment.created["constants"] == held
    assert experiment.runs() == []

    run = experiment.lease()
    assert run["inputs"].items() >= held.items()
    experiment.report(run, outputs=simulate(run))
    assert experiment.finish(simulate, count=30)["status"] == "finished"
    model = experiment.fit(kind="polynomial")
    [brief, full] = model.predict([{"x1": 1, "x2": 0.5}, {"x1": 1, "x2": 0.5} | held])
    assert brief["mean"] == full["mean"] == pytest.approx(15)
    problem = model.post("/predictions", {"points": [{"x1": 1, "x2": 0, "days": 7}]}, 422)
    assert "holds 'days' at 30" in problem["detail"]


def test_runs_that_fit_are_reused_and_not_simulated_again(screened):
    experiment = follow(screened, hold_at="low", design={"method": "morris", "levels": 2})
    reused = experiment.runs(status="completed")
    assert sorted((run["inputs"]["x1"], run["inputs"]["x2"]) for run in reused) == [
        (0, 0),
        (1, 0),
        (1, 1),
    ]
    assert all(run["observed"] and run["outputs"] == simulate(run) for run in reused)
    [only_new] = experiment.next(count=99)["runs"]
    assert (only_new["inputs"]["x1"], only_new["inputs"]["x2"]) == (0, 1)


@pytest.mark.parametrize(("seeds", "is_shared"), [("common", True), ("independent", False)])
def test_seeds_carry_over_only_when_they_are_common(api, seeds, is_shared):
    replication = {"count": 2, "seeds": seeds}
    earlier = api.create_fixed(3, factors=studies.unit_factors(2), replication=replication)
    later = follow(earlier, factors=["x2"], design={"method": "latin_hypercube"})
    seeds_of = [{run["seed"] for run in experiment.runs()} for experiment in (earlier, later)]
    assert bool(seeds_of[0] & seeds_of[1]) == is_shared


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"factors": ["X1"]}, "Did you mean 'x1'"),
        ({"factors": ["x1"], "hold": {"x1": 0}}, "both varied and held"),
        ({"hold": {"rule": "LIFO"}}, "no level 'LIFO'"),
        ({"hold": {"x1": 0, "x2": 0}}, "no important factor"),
    ],
)
def test_an_impossible_follow_up_is_refused(api, screened, body, cause):
    screened.get()
    before = api.contents()
    assert cause in screened.post("/follow-ups", body, 422)["detail"]
    assert api.contents() == before
