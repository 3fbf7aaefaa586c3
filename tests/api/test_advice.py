import re
from typing import get_args

import pytest

from doeservice.engine.recommendation import Goal
from tests.support import studies
from tests.support.api import Experiment, answer

MIXED = [
    *studies.unit_factors(2),
    {"name": "servers", "type": "integer", "low": 1, "high": 5},
    {"name": "rule", "levels": ["FIFO", "SPT", "EDD"]},
]
TRIANGLE = [{"coefficients": {"x1": 1, "x2": 1}, "high": 1}]


def advise(sqlite_api, status=200, **body):
    return answer(sqlite_api.http.post("/v1/advice", json=body), status)


def signed(count):
    return [factor | {"sign": "+"} for factor in studies.unit_factors(count)]


@pytest.mark.parametrize("goal", get_args(Goal))
@pytest.mark.parametrize(
    "study",
    [
        {"factors": studies.unit_factors(5)},
        {"factors": MIXED, "noisy": True},
        {"factors": studies.unit_factors(3), "constraints": TRIANGLE},
    ],
)
def test_the_smallest_budget_that_is_named_works_and_is_kept(sqlite_api, goal, study):
    detail = advise(sqlite_api, 422, goal=goal, budget=1, **study)["detail"]
    smallest = int(re.search(r"at least (\d+) runs", detail)[1])
    advice = advise(sqlite_api, goal=goal, budget=smallest, **study)
    created = answer(sqlite_api.http.post("/v1/experiments", json=advice["experiment"]), 201)
    assert created["design"]["method"] == advice["method"]
    runs = Experiment(sqlite_api.http, created).next(count=1000)["runs"]
    assert 0 < len(runs) <= advice["runs"] <= smallest


@pytest.mark.parametrize(
    ("factors", "goal", "budget", "method", "runs"),
    [
        (studies.unit_factors(30), "screening", None, "morris", 310),
        (studies.unit_factors(30), "screening", 70, "plackett_burman", 64),
        (studies.unit_factors(30), "screening", 40, "plackett_burman", 32),
        (studies.unit_factors(30), "screening", 16, "supersaturated", 16),
        (studies.unit_factors(8), "interactions", 64, "fractional_factorial", 64),
        (studies.unit_factors(8), "interactions", 40, "optimal", 40),
        (studies.unit_factors(3), "prediction", 100, "sequential_kriging", 40),
    ],
)
def test_the_budget_decides_the_method(sqlite_api, factors, goal, budget, method, runs):
    advice = advise(sqlite_api, factors=factors, goal=goal, budget=budget)
    assert (advice["method"], advice["runs"]) == (method, runs)


def test_stated_signs_lead_to_bifurcation_at_about_the_promised_cost(sqlite_api):
    advice = advise(sqlite_api, factors=signed(200), goal="screening", budget=80)
    assert advice["method"] == "sequential_bifurcation"
    experiment = sqlite_api.create(**advice["experiment"])
    experiment.finish(studies.linear({f"x{n}": 1 for n in range(7, 200, 20)}), count=50)
    summary = experiment.get("/summary")
    assert len(summary["important"]) == 10
    assert summary["runs"] == pytest.approx(advice["runs"], rel=0.2)
