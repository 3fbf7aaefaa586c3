import numpy as np
import pytest

from tests.support import studies


def test_critical_alone_starts_a_noisy_screening_whose_budget_can_be_raised(api):
    factors = studies.unit_factors(8)
    factors[5]["sign"] = {"slack": "-"}

    def simulate(run):
        x, noise = run["inputs"], np.random.default_rng(run["seed"]).normal(0, 0.1, 2)
        return {"cost": 5 * x["x2"] + noise[0], "slack": -3 * x["x6"] + noise[1]}

    experiment = api.create(
        factors=factors,
        responses=[{"name": "cost"}, {"name": "slack"}],
        design={"method": "sequential_bifurcation", "critical": 2, "max_scenarios": 4},
    )
    design = experiment.created["design"]
    assert (design["threshold"], design["alpha"], design["power"]) == (1, 0.05, 0.95)
    assert experiment.finish(simulate, count=50)["status"] == "finished"
    assert 5 < experiment.get("/summary")["upper_limit"] < 6

    experiment.change({"design": {"max_scenarios": 20}})
    experiment.finish(simulate, count=50)
    summary = experiment.get("/summary")
    found = {(item["factor"], item["response"]): item["effect"] for item in summary["important"]}
    assert found == pytest.approx({("x2", "cost"): 5, ("x6", "slack"): -3}, abs=0.3)
    assert summary["upper_limit"] < 2
