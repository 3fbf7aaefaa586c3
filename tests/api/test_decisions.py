"""Published and closed-form answers, through the routes."""

import csv
import json
import math
from itertools import product

import numpy as np
import pytest

from tests.support.api import answer

SQUARE = [{"name": name, "low": -1, "high": 1} for name in "ab"]
GRID = [{"a": a, "b": b} for a, b in product([-1, -0.3, 0.4, 1], repeat=2)]

# Kleijnen (1997), Table 15: two capacities of the coal transport system, and its efficiency.
COAL = [
    (2835.00, 972.00, 100.00),
    (2693.25, 972.00, 99.59),
    (2835.00, 923.40, 100.00),
    (2693.25, 923.40, 99.36),
    (2764.13, 947.70, 99.35),
    (2764.13, 965.93, 99.59),  # printed as 965.97, but the coded value 0.75 gives this
    (2817.28, 947.70, 100.00),
    (2764.13, 929.48, 99.36),
    (2710.97, 947.70, 98.83),
]
COAL_QUADRATIC = {
    (): 601.138514,
    ("w1",): -0.1239693,
    ("w2",): -0.7161188,
    ("w1", "w2"): -0.0000334,
    ("w1", "w1"): 0.0000291,
    ("w2", "w2"): 0.0004282,
}


def observed(api, function):
    experiment = api.create_manual(factors=SQUARE)
    experiment.observe([(point, {"y": function(**point)}) for point in GRID])
    return experiment


def test_chemreact_has_the_published_stationary_point(api, reference):
    [published] = json.loads((reference / "rsm_chemreact.json").read_text())["models"][:1]
    expected = published["expected"]
    factors = [
        {"name": "Time", "low": 80, "high": 90},
        {"name": "Temp", "low": 170, "high": 180},
        {"name": "Block", "levels": ["B1", "B2"]},
    ]
    experiment = api.create_manual(factors=factors)
    experiment.observe(
        (
            {"Time": float(row["Time"]), "Temp": float(row["Temp"]), "Block": row["Block"]},
            {"y": float(row["Yield"])},
        )
        for row in csv.DictReader((reference / "rsm_chemreact.csv").read_text().splitlines())
    )
    terms = [["Block"], ["Time"], ["Temp"], ["Time", "Temp"], ["Time", "Time"], ["Temp", "Temp"]]
    model = experiment.fit(kind="polynomial", terms=terms, estimator="ols")
    found = model.get("/canonical")
    top = expected["stationary_point_natural"]
    assert found["stationary_point"] == pytest.approx(top, abs=1e-4)
    assert found["eigenvalues"] == pytest.approx(expected["eigenvalues"], abs=1e-6)
    assert found["nature"] == "maximum"
    best = model.post("/optimum", {"goal": "maximize"})["inputs"]
    assert best == pytest.approx(top | {"Block": "B1"}, abs=1e-4)


def test_the_coal_system_has_the_chapters_quadratic_and_a_cheaper_point_on_it(api):
    factors = [
        {"name": "w1", "low": 2693.25, "high": 2835},
        {"name": "w2", "low": 923.4, "high": 972},
    ]
    experiment = api.create_manual(factors=factors, responses=[{"name": "y"}, {"name": "cost"}])
    experiment.observe(
        ({"w1": w1, "w2": w2}, {"y": y, "cost": w1 / 1000 + w2 / 500}) for w1, w2, y in COAL
    )
    model = experiment.fit(kind="polynomial", response="y", terms="quadratic", units="natural")
    fitted = {tuple(each["term"]): each["estimate"] for each in model.created["coefficients"]}
    assert fitted == pytest.approx(COAL_QUADRATIC, rel=1e-7, abs=5e-8)
    assert model.get("/canonical")["nature"] == "minimum"

    cost = experiment.fit(kind="polynomial", response="cost")
    limits = [{"metamodel": model.created["id"], "low": 100}]
    found = cost.post("/optimum", {"goal": "minimize", "limits": limits})
    w1, w2 = np.meshgrid(np.linspace(2693.25, 2835, 700), np.linspace(923.4, 972, 300))
    values = {"w1": w1, "w2": w2}
    y = sum(size * math.prod(values[name] for name in term) for term, size in fitted.items())
    cheapest = (w1 / 1000 + w2 / 500)[y >= 100].min()
    assert cheapest - 3e-4 < found["predicted"] <= cheapest
    assert found["reached"]
    assert found["limits"][0]["predicted"] >= 100
    assert any("crosses its limit" in warning for warning in found["warnings"])


@pytest.mark.slow
def test_ishigamis_indices_come_from_200_scenarios(api):
    def ishigami(run):
        a, b, c = run["inputs"].values()
        return {"y": math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2}

    factors = [{"name": name, "low": -math.pi, "high": math.pi} for name in "abc"]
    experiment = api.create_fixed(200, factors=factors)
    experiment.finish(ishigami, count=200)
    indices = experiment.fit(kind="kriging").post("/sensitivity")["indices"]
    a, b, ac = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    assert [each["factor"] for each in indices] == ["a", "b", "c"]
    for name, parts in {"first_order": [a, b, 0], "total": [a + ac, b, ac]}.items():
        exact = np.array(parts) / (a + b + ac)
        assert [each[name] for each in indices] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("options", [{"kind": "kriging"}, {"kind": "polynomial"}])
def test_a_constant_response_has_null_indices_and_a_reason(api, options):
    model = observed(api, lambda a, b: 0.1).fit(**options)
    found = model.post("/sensitivity")
    assert [(each["first_order"], each["total"]) for each in found["indices"]] == [(None, None)] * 2
    assert any("constant" in warning for warning in found["warnings"])
    optimum = model.post("/optimum", {"goal": "target", "value": 0.1})
    assert optimum["reached"]
    assert "constant" in optimum["warnings"][-1]


@pytest.mark.parametrize(("kind", "size"), [("kriging", 1), ("kriging", 1e-300), ("auto", 4e307)])
def test_every_answer_is_repeatable_at_any_size_and_carries_the_verdict(api, kind, size):
    model = observed(api, lambda a, b: size * ((a - 0.2) ** 2 + b)).fit(kind=kind)
    verdict = model.get("/diagnostics")["verdict"]
    requests = {
        "/optimum": {"goal": "minimize"},
        "/sensitivity": {"samples": 256},
        "/main-effects": {"grid_points": 3},
        "/slice": {"factors": ["a", "b"], "grid_points": 3},
        "/risk": {"samples": 100, "thresholds": [0]},
        "/robust-choice": {"goal": "minimize", "environmental": ["b"]},
    }
    for route, body in requests.items():
        found = model.post(route, body)
        assert found["verdict"] == verdict
        assert "null" not in json.dumps(found.get("indices", found.get("mean", 0)))
        if route == "/optimum":
            edge = model.predict([{"a": a / 50, "b": -1} for a in range(-50, 51)])
            assert found["predicted"] <= min(each["mean"] for each in edge) + 1e-8 * size
        if size == 1:
            assert model.post(route, body) == found


def test_canonical_analysis_and_paths_need_a_polynomial_of_their_order(api):
    experiment = observed(api, lambda a, b: 3 * a + 4 * b)
    plane, kriging = experiment.fit(kind="polynomial"), experiment.fit(kind="kriging")
    cubic = experiment.fit(kind="polynomial", terms=[["a", "a"], ["a", "a", "b"]])
    for model in (plane, kriging, cubic):
        assert "quadratic" in answer(api.http.get(model.path + "/canonical"), 422)["detail"]
    answer(api.http.get(kriging.path + "/path"), 422)
    _, inside, outside = plane.get("/path", goal="minimize", steps=2)["points"]
    assert inside["inputs"] == pytest.approx({"a": -0.6, "b": -0.8})
    assert (inside["feasible"], outside["feasible"], outside["extrapolated"]) == (True, False, True)


def test_a_limit_takes_no_metamodel_of_another_experiment(api):
    ours, other = (observed(api, lambda a, b: a).fit(kind="polynomial") for _ in range(2))
    for id in (other.created["id"], "mod_0000000000000000"):
        body = {"goal": "minimize", "limits": [{"metamodel": id, "high": 0}]}
        assert "has no metamodel" in ours.post("/optimum", body, 422)["detail"]


def test_two_levels_without_replications_bear_no_analysis_that_needs_more(api):
    experiment = api.create_manual(factors=SQUARE)
    experiment.observe(({"a": a, "b": b}, {"y": a + a * b}) for a, b in product([-1, 1], repeat=2))
    for options in ({"terms": "quadratic"}, {"estimator": "wls"}, {"estimator": "gls"}):
        experiment.post("/metamodels", {"kind": "polynomial"} | options, 422)
    twisted = experiment.fit(kind="polynomial", terms="interactions")
    assert "quadratic" in answer(api.http.get(twisted.path + "/canonical"), 422)["detail"]


def test_a_target_out_of_reach_is_told_in_enough_digits(api):
    model = observed(api, lambda a, b: 1e7 + a).fit(kind="polynomial")
    [warning] = model.post("/optimum", {"goal": "target", "value": 1e7 + 2.5})["warnings"]
    assert "10000002.5 is out of reach" in warning
    assert "from 9999999 to 10000001." in warning


def test_an_optimum_says_when_it_chose_the_environment(api):
    experiment = api.create_manual(factors=[SQUARE[0], SQUARE[1] | {"environmental": True}])
    experiment.observe([(point, {"y": point["a"] + point["b"]}) for point in GRID])
    model = experiment.fit(kind="polynomial")
    assert "environmental" in model.post("/optimum", {"goal": "minimize"})["warnings"][0]
    assert not model.post("/optimum", {"goal": "minimize", "fixed": {"b": 0}})["warnings"]


def test_a_stored_metamodel_knows_where_runs_failed(api):
    def simulate(run):
        a, b = run["inputs"].values()
        return None if a + b > 0.6 else {"y": 5 - a - b}

    experiment = api.create_fixed(40, factors=SQUARE, max_retries=0)
    experiment.finish(simulate, count=40)
    model = experiment.fit(kind="polynomial")
    found = model.post("/optimum", {"goal": "minimize"})
    assert 0 < sum(found["inputs"].values()) <= 0.6
    assert found["kept_to_data"]
    predicted = model.post("/predictions", {"points": [{"a": 1, "b": 1}, {"a": 0, "b": -0.5}]})
    assert [each["extrapolated"] for each in predicted["predictions"]] == [True, False]
    assert "runs fail" in predicted["warnings"][-1]
    risk = model.post("/risk", {"quantiles": [], "thresholds": [8]})
    assert (risk["quantiles"], risk["exceedances"][0]["beyond_data"]) == ([], True)


def test_a_limit_by_response_uses_its_newest_metamodel_or_fits_one(api):
    factors = [{"name": "x", "low": 0, "high": 1}]
    experiment = api.create_manual(factors=factors, responses=[{"name": "y"}, {"name": "load"}])
    experiment.observe(({"x": x}, {"y": -x, "load": x * x}) for x in np.linspace(0, 1, 9))
    model = experiment.fit(kind="polynomial", response="y")
    body = {"goal": "minimize", "limits": [{"response": "load", "high": 0.49}]}
    first, second = model.post("/optimum", body), model.post("/optimum", body)
    assert first["inputs"]["x"] == pytest.approx(0.7, abs=1e-3)
    assert first["limits"][0]["metamodel"] == second["limits"][0]["metamodel"]

    newest = experiment.fit(kind="polynomial", response="load", terms="quadratic")
    assert model.post("/optimum", body)["limits"][0]["metamodel"] == newest.created["id"]
    for limit, cause in [({"response": "lod"}, "no response 'lod'"), ({}, "either response")]:
        body["limits"] = [limit | {"high": 1}]
        assert cause in model.post("/optimum", body, 422)["detail"]
