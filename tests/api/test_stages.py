"""Growing a stagewise experiment over HTTP."""

import pytest

FACTORS = [{"name": name, "low": -1, "high": 1} for name in "abc"]


def simulate(run):
    a, b, c = run["inputs"].values()
    return {"y": a + 2 * b * c + 3 * c**2}


def test_raising_the_stage_adds_only_new_runs_and_it_cannot_be_lowered(api):
    experiment = api.create(factors=FACTORS, design={"method": "stagewise"})
    for stage, runs in [("resolution_3", 4), ("foldover", 8), ("central_composite", 15)]:
        experiment.change({"design": {"stage": stage}})
        assert experiment.finish(simulate, count=20)["status"] == "finished"
        assert len(experiment.runs()) == runs
    assert experiment.get("/summary")["properties"]["estimable"]["quadratic"]
    coefficients = experiment.fit(kind="polynomial", terms="quadratic").created["coefficients"]
    found = {"".join(each["term"]): each["estimate"] for each in coefficients}
    assert found == pytest.approx(dict.fromkeys(found, 0) | {"a": 1, "bc": 2, "cc": 3}, abs=1e-9)

    refusal = experiment.change({"design": {"stage": "resolution_5"}}, 422)
    assert "can only be raised" in refusal["detail"]
