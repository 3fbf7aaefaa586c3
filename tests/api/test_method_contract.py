"""What every method in the registry must do. A new method is tested here with no further work."""

import math
import random

import pytest

from doeservice.engine.registry import METHODS
from tests.support.api import Experiment

NAMES = [method.method_name() for method in METHODS]
FACTORS = [
    {"name": "a", "low": -3.07596, "high": 0.32121},
    {"name": "b", "low": 1e-4, "high": 0.2, "scale": "log"},
    {"name": "c", "type": "integer", "low": 1, "high": 9},
]

pytestmark = pytest.mark.parametrize("method", NAMES)


def specification(method):
    design = {"method": method}
    if METHODS[NAMES.index(method)].budget_option == "max_scenarios":
        design["max_scenarios"] = 14
    return {"seed": 0, "factors": FACTORS, "design": design}


def simulate(run):
    a, b, c = run["inputs"].values()
    return {"y": math.exp(a) + math.log(b) + 0.1 * c**2}


def trace(experiment):
    return [(run["inputs"], run["seed"], run["outputs"]) for run in experiment.runs()]


def test_it_finishes_inside_the_bounds_whatever_the_order_of_results(sqlite_api, method):
    experiment, order = sqlite_api.create(**specification(method)), random.Random(1)
    held = []
    while (leased := experiment.next(count=4 - len(held)))["status"] != "finished":
        held += leased["runs"]
        assert held, f"nothing to do, yet {leased}"
        run = held.pop(order.randrange(len(held)))
        experiment.report(run, outputs=simulate(run))
    runs = experiment.runs()
    assert len({tuple(run["inputs"].values()) for run in runs}) == len(runs)
    for factor in FACTORS:
        assert all(factor["low"] <= run["inputs"][factor["name"]] <= factor["high"] for run in runs)
    summary = experiment.get("/summary")
    assert summary["finding"]
    assert summary["stop_reason"]


def test_it_ends_and_says_why_when_every_run_fails(sqlite_api, method):
    experiment = sqlite_api.create(**specification(method), max_retries=0)
    assert experiment.get("/summary")["finding"]
    last = experiment.finish(lambda run: None, count=50)
    assert last["status"] in ("finished", "blocked")
    assert last["reason"]
    assert experiment.get("/summary")["finding"]


def test_another_process_can_take_over_at_any_step(sqlite_api, start_api, method):
    unbroken = sqlite_api.create(**specification(method))
    unbroken.finish(simulate)

    # Two services share nothing but the database, and take turns.
    url = sqlite_api.database.url.render_as_string()
    one = sqlite_api.create(**specification(method))
    other = Experiment(start_api(url).http, one.created)
    while (leased := one.next())["status"] == "ready":
        other.report(leased["runs"][0], outputs=simulate(leased["runs"][0]))
        other.get("/summary")
        one, other = other, one
    assert trace(one) == trace(unbroken)
    assert one.get("/summary") == unbroken.get("/summary")
