import pytest

from tests.support import studies


def test_bifurcation_finds_three_of_128_factors_in_16_runs(api):
    studies.check_screening_of_128_factors(api)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["auto", "jackknife"])
def test_sequential_kriging_beats_the_paper_a_hundredfold(api, criterion):
    studies.check_kriging_of_the_hyperbola(api, criterion=criterion)


def test_mirror_scenarios_keep_effects_of_mixed_signs_free_of_interactions(api):
    factors = studies.unit_factors(37)
    factors[9]["sign"] = "-"

    def simulate(run):
        z = {name: 2 * value - 1 for name, value in run["inputs"].items()}
        return {"y": 2 * z["x3"] - 4 * z["x10"] + z["x37"] + 3 * z["x3"] * z["x20"]}

    design = {"method": "sequential_bifurcation", "mirror": True}
    experiment = api.create(factors=factors, design=design)
    experiment.finish(simulate, count=8)
    found = {item["factor"]: item["effect"] for item in experiment.get("/summary")["important"]}
    assert found == pytest.approx({"x10": -8, "x3": 4, "x37": 2})
