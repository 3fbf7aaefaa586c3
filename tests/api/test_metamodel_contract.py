"""What every kind of metamodel in the registry must do. A new kind is tested here as it is."""

import math

import numpy as np
import pytest

from doeservice.engine.registry import METAMODELS
from tests.support.api import Metamodel, answer

FACTORS = [
    {"name": "a", "low": -1, "high": 2},
    {"name": "b", "low": 0.01, "high": 1, "scale": "log"},
    {"name": "c", "levels": ["p", "q"]},
]
POINTS = [{"a": 0.3, "b": 0.2, "c": "p"}, {"a": 1.5, "b": 0.03, "c": "q"}]
PRESETS = {
    label: {"kind": kind.kind_name()} | options
    for kind in METAMODELS
    for label, options in kind.presets().items()
}

pytestmark = pytest.mark.parametrize("options", PRESETS.values(), ids=PRESETS)


def plane(inputs):
    return 3 + 2 * inputs["a"] - math.log(inputs["b"]) + (inputs["c"] == "q")


def finished(api, simulate, **specification):
    experiment = api.create_fixed(24, factors=FACTORS, **specification)
    experiment.finish(lambda run: {"y": simulate(run)}, count=200)
    return experiment


@pytest.fixture(scope="module")
def noisy(sqlite_api):
    def simulate(run):
        return plane(run["inputs"]) + np.random.default_rng(run["seed"]).normal(0, 0.05)

    return finished(sqlite_api, simulate, replication={"count": 3})


def test_it_predicts_a_plane_with_ordered_intervals(noisy, options):
    model = noisy.fit(**options)
    for point, predicted in zip(POINTS, model.predict(POINTS), strict=True):
        assert predicted["mean"] == pytest.approx(plane(point), abs=0.15)
        assert predicted["ci_low"] < predicted["mean"] < predicted["ci_high"]
    diagnostics = model.get("/diagnostics")
    assert len(diagnostics["cross_validation"]["points"]) == 24
    assert diagnostics["reasons"]


def test_decisions_and_pages_work_on_it(sqlite_api, noisy, options):
    model = noisy.fit(**options)
    best = model.post("/optimum", {"goal": "maximize"})["inputs"]
    assert plane(best) == pytest.approx(plane({"a": 2, "b": 0.01, "c": "q"}), abs=0.1)
    indices = model.post("/sensitivity", {})["indices"]
    assert min(indices, key=lambda each: each["total"])["factor"] == "c"
    page = answer(sqlite_api.http.get(f"/dashboard/metamodels/{model.created['id']}"))
    assert len(page["sliders"]) == len(FACTORS)


def test_it_predicts_the_same_after_an_export(noisy, start_api, sqlite_url, options):
    model = noisy.fit(**options)
    elsewhere = start_api(sqlite_url).http
    answer(elsewhere.post("/v1/imports", json=noisy.get("/export")), 201)
    assert Metamodel(elsewhere, model.created).predict(POINTS) == model.predict(POINTS)


def test_it_fits_a_constant_response(sqlite_api, options):
    model = finished(sqlite_api, lambda run: 7.0).fit(**options)
    assert [each["mean"] for each in model.predict(POINTS)] == pytest.approx([7, 7])


def test_one_scenario_is_refused_or_not_called_adequate(sqlite_api, options):
    experiment = sqlite_api.create_manual(factors=FACTORS)
    experiment.observe([(POINTS[0], {"y": 1})])
    response = sqlite_api.http.post(f"{experiment.path}/metamodels", json=options)
    if response.status_code != 422:
        model = Metamodel(sqlite_api.http, answer(response, 201))
        assert model.get("/diagnostics")["verdict"] == "unknown"
