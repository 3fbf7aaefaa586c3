import csv
import io
from typing import get_args

import numpy as np
import pytest

from doeservice.engine.registry import METHODS, AnyOneShot
from tests.support import studies
from tests.support.api import answer
from tests.support.studies import design_for, responses_for

ONE_SHOT = [method.method_name() for method in get_args(get_args(AnyOneShot)[0])]
FACTORS = [
    {"name": "x", "low": 0.1, "high": 0.7},
    {"name": "y", "low": 1e-4, "high": 0.2, "scale": "log"},
    *studies.unit_factors(4),
]
TRIANGLE = [{"coefficients": {"x1": 1, "x2": 1}, "high": 1}]


def lay_out(sqlite_api, status=200, **body):
    return answer(sqlite_api.http.post("/v1/designs", json={"factors": FACTORS} | body), status)


@pytest.mark.slow
@pytest.mark.parametrize("method", ONE_SHOT)
def test_a_design_stores_nothing_and_is_what_an_experiment_would_run(sqlite_api, method):
    before = sqlite_api.contents()
    design = lay_out(sqlite_api, design={"method": method})
    assert sqlite_api.contents() == before

    xs, ys = np.array([[point["x"], point["y"]] for point in design["points"]]).T
    coded = np.column_stack([(xs - 0.4) / 0.3, 2 * np.log(ys / 1e-4) / np.log(2000) - 1])
    assert np.array(design["coded"])[:, :2] == pytest.approx(coded)

    experiment = sqlite_api.create(factors=FACTORS, design=design["design"], seed=design["seed"])
    distinct = list({str(point): point for point in design["points"]}.values())
    assert [run["inputs"] for run in experiment.runs()] == distinct
    assert experiment.get("/summary")["properties"] == design["properties"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.method_name())
def test_a_method_keeps_to_constraints_or_refuses_them(sqlite_api, method):
    body = {
        "factors": FACTORS[2:4],
        "constraints": TRIANGLE,
        "design": design_for(method.method_name(), FACTORS[2:4]),
    } | responses_for(method.method_name())
    if not method.honours_constraints:
        problem = answer(sqlite_api.http.post("/v1/experiments", json=body), 422)
        assert "cannot keep to constraints" in problem["detail"]
        return
    if method.method_name() == "pareto":
        body["design"]["max_scenarios"] = 12
    experiment = sqlite_api.create(**body)
    experiment.finish(lambda run: {"y": -sum(run["inputs"].values())}, count=10)
    assert all(sum(run["inputs"].values()) <= 1 + 1e-12 for run in experiment.runs())


@pytest.mark.parametrize(
    "request_csv",
    [
        {"params": {"format": "csv"}},
        {"headers": {"Accept": "application/json;q=0.5, text/csv"}},
    ],
)
def test_a_design_comes_as_csv_with_every_digit_and_no_formula(sqlite_api, request_csv):
    factors = [
        {"name": 'a, "b"', "low": -1, "high": 1},
        {"name": "=1+1", "levels": ["@cell", "-", True]},
    ]
    body = {"factors": factors, "seed": 0}
    response = sqlite_api.http.post("/v1/designs", json=body, **request_csv)
    assert response.headers["content-type"].startswith("text/csv")
    headings, *rows = csv.reader(io.StringIO(response.text))
    assert headings == ['a, "b"', "'=1+1"]
    points = lay_out(sqlite_api, **body)["points"]
    assert [float(row[0]) for row in rows] == [point['a, "b"'] for point in points]
    assert {row[1] for row in rows} == {"'@cell", "'-", "true"}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"design": {"method": "sequential_kriging"}}, "'latin_hypercube'"),
        ({"factors": FACTORS[:1] * 2}, "used twice"),
        ({"constraints": [{"coefficients": {"x": 1}, "low": 5}]}, "from 0.1 to 0.7"),
        ({"design": {"method": "optimal", "terms": "quadratic", "scenarios": 9}}, "28"),
        ({"factors": studies.unit_factors(60), "design": {"method": "full_factorial"}}, "limit"),
    ],
)
def test_an_impossible_design_says_what_would_work(sqlite_api, body, cause):
    assert cause in lay_out(sqlite_api, 422, **body)["detail"]
