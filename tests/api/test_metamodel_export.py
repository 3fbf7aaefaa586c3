"""The manual's code, given only an export, predicts what the service does."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from doeservice.engine.metamodels.gaussian_process.kernels import FAMILIES

MANUAL = Path(__file__).parents[2] / "docs" / "export.md"
FACTORS = [
    {"name": "a", "low": 0.1, "high": 10, "scale": "log"},
    {"name": "b", "type": "integer", "low": 1, "high": 9},
    {"name": "c", "levels": ["x", "y", "z"]},
]
TERMS = [["a"], ["b"], ["c"], ["a", "c"], ["a", "a", "b"]]


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    script = tmp_path_factory.mktemp("manual") / "predict.py"
    script.write_text(re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[1])
    return runpy.run_path(str(script))


def scatter(count, factors, rng):
    columns = {
        "a": (10 ** rng.uniform(-1, 1, count)).tolist(),
        "b": rng.integers(1, 10, count).tolist(),
        "c": rng.choice(["x", "y", "z"], count).tolist(),
    }
    return [{each["name"]: columns[each["name"]][row] for each in factors} for row in range(count)]


def simulate(a, b=1, c="x"):
    return 5 + 12 / (11 - a) + np.sin(b) + "xyz".index(c)


def check(api, manual, factors, fits, noise):
    rng = np.random.default_rng(1)
    experiment = api.create_manual(factors=factors, replication={"count": 3} if noise else None)
    experiment.observe(
        (point, {"y": simulate(**point) * (1 + noise * rng.normal())})
        for point in scatter(10 * len(factors), factors, rng) * (3 if noise else 1)
    )
    points, formulas = scatter(10, factors, rng), []
    points[0]["a"] = 12
    for options in fits:
        model = experiment.fit(**options)
        export = model.get("/export")
        expected = [each["mean"] for each in model.predict(points)]
        found = [manual["predict"](export, point) for point in points]
        assert found == pytest.approx(expected, rel=1e-6), options
        formulas.append(export["formula"])
    return formulas


def test_polynomials_in_any_units_and_with_any_transform(api, manual):
    variants = [
        {"units": "natural"},
        {"response_transform": "sqrt"},
        {"response_transform": "log", "back_transform": "mean"},
        {"response_transform": "box_cox", "box_cox_power": -0.5, "back_transform": "median"},
    ]
    fits = [{"kind": "polynomial", "terms": TERMS} | variant for variant in variants]
    check(api, manual, FACTORS, fits, noise=0.02)


@pytest.mark.parametrize("count", [1, 3])
def test_kriging_with_noise_and_trends(api, manual, count):
    fits = [
        {"kind": "kriging", "trend": "linear", "detrending": detrending}
        for detrending in ("none", "least_squares", "studentized")
    ]
    assert check(api, manual, FACTORS[:count], fits, noise=0.02)[-1]["process"]["amplitude"]


def test_kriging_with_bent_axes_and_the_winner_of_auto(api, manual):
    fits = [{"kind": "kriging", "response_transform": "none"}, {"kind": "auto"}]
    assert check(api, manual, FACTORS, fits, noise=0)[0]["process"]["bends"]


@pytest.mark.parametrize(
    ("function", "bounds", "name", "version"),
    [
        (lambda a, b: np.exp(6 * a + 3 * b), {}, "log", 1),
        (lambda a, b: (0.1 + a + b) ** -2, {}, "box_cox", 1),
        (lambda a, b: 50 - np.exp(6 * a + 3 * b), {}, "log", 2),
        (lambda a, b: 5 / (1 + np.exp(9 - 12 * a - 6 * b)), {"low": 0, "high": 5}, "logit", 2),
        (lambda a, b: a - b, {"low": -1, "high": 1}, None, 1),
    ],
)
def test_chosen_transforms_and_bounds(api, manual, function, bounds, name, version):
    factors = [{"name": each, "low": 0, "high": 1} for each in "ab"]
    experiment = api.create_manual(factors=factors, responses=[{"name": "y", **bounds}])
    inputs = [{"a": a, "b": b} for a, b in np.random.default_rng(0).random((25, 2)).tolist()]
    experiment.observe((point, {"y": function(**point)}) for point in inputs)
    model = experiment.fit(kind="kriging")
    export = model.get("/export")
    transform = export["formula"]["transform"]
    assert (transform and transform["name"], export["version"]) == (name, version)
    points = [{"a": a, "b": b} for a in (-1.5, 0.4, 2.5) for b in (-0.5, 0.7)]
    expected = [each["mean"] for each in model.predict(points)]
    assert [manual["predict"](export, p) for p in points] == pytest.approx(expected, rel=1e-5)


def test_the_manual_has_every_family_of_correlations(manual):
    distances = np.array([0, 0.3, 2])
    assert manual["CORRELATIONS"].keys() == FAMILIES.keys()
    for name, family in FAMILIES.items():
        expected = family.correlation(distances**2, 1.5)
        assert manual["CORRELATIONS"][name](distances, 1.5) == pytest.approx(expected)
