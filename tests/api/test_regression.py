"""Published regressions, posted as a user would post them."""

import csv
import json
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.support.api import Experiment, answer

# Table 1 of Kleijnen (1997): the rates and servers of an M/M/s queue, and 100 × its length.
QUEUES = {
    (1, 0.9, 2): "56 55 47 52 42 55 44 46 31 52 38 56 66 64 56 45 51 49 38 47",
    (1, 0.38, 4): "114 72 78 74 114 67 51 104 86 97 82 71 63 81 60 67 49 47 66 62",
    (2, 1.6, 2): "118 78 80 160 87 81 93 71 62 87 69 115 98 100 72 84 67 99 90 69",
    (2, 1, 4): "11 19 16 14 20 14 13 11 20 16 17 18 18 23 12 14 16 13 18 23",
    (4, 2.9, 2): "174 110 124 123 131 127 107 164 170 157 107 127 90 112 129 113 108 141 119 117",
    (4, 1.69, 4): "41 39 60 31 37 36 42 26 42 40 43 57 27 36 38 35 29 29 32 41",
}
# Its Table 3 for policy I, and Table 4: the coefficients, R² and adjusted R² without each run.
COAL = [55.78, 66.34, 56.48, 72.63, 62.62, 87.94, 78.47, 100]
WITHOUT = [
    [70.900, 10.823, 5.995, 11.358, 0.9772, 0.9543],
    [72.858, 9.520, 4.038, 9.400, 0.9316, 0.8632],
    [72.906, 8.821, 4.736, 9.351, 0.9202, 0.8404],
    [73.466, 10.129, 5.300, 8.791, 0.9478, 0.8955],
    [74.053, 7.675, 2.843, 11.245, 0.9730, 0.9461],
    [72.320, 8.983, 4.575, 9.513, 0.9194, 0.8387],  # misprinted as 9.613
    [72.271, 9.456, 4.101, 9.463, 0.9310, 0.8620],
    [71.486, 8.149, np.nan, 8.679, 0.9026, 0.8052],  # left blank as not significant
]


def observed(api, names, points, outputs, **fields):
    lows, highs = np.min(points, axis=0).tolist(), np.max(points, axis=0).tolist()
    factors = [
        {"name": name, "low": low, "high": high, **fields}
        for name, low, high in zip(names, lows, highs, strict=True)
    ]
    experiment = api.create_manual(factors=factors)
    inputs = (dict(zip(names, point, strict=True)) for point in points)
    experiment.observe([(each, {"y": y}) for each, y in zip(inputs, outputs, strict=True)])
    return experiment


def column(model, statistic):
    return [row[statistic] for row in model.created["coefficients"]]


def test_the_queues_of_table_1(api):
    """The expected values are those of the table as it is printed, to two decimals."""
    points = [point for point in QUEUES for _ in range(20)]
    outputs = [int(length) / 100 for row in QUEUES.values() for length in row.split()]
    experiment = observed(api, ["λ", "μ", "s"], points, outputs, scale="log")
    ordinary = [2.82461, 5.10482, -5.21346, -5.90077]
    for estimator, estimates, std_errors in [
        ("wls", [2.81016, 5.08691, -5.20016, -5.87929], [0.11176, 0.19664, 0.21051, 0.19235]),
        ("corrected_ols", ordinary, [0.11247, 0.19761, 0.21103, 0.19321]),
        ("ols", ordinary, [0.10898, 0.19366, 0.19842, 0.18741]),
    ]:
        model = experiment.fit(
            kind="polynomial", estimator=estimator, units="natural", response_transform="log"
        )
        assert_allclose(column(model, "estimate"), estimates, atol=5e-6, rtol=0)
        assert_allclose(column(model, "std_error"), std_errors, atol=5e-6, rtol=0)
    assert model.get("/diagnostics")["r_squared"] == pytest.approx(0.90856, abs=5e-6)
    found = model.post("/predictions", {"points": [{"λ": 1, "μ": 1, "s": 2}]})
    assert found["statistic"] == "median"
    assert found["predictions"][0]["mean"] == pytest.approx(np.exp(2.82461) / 2**5.90077, 1e-4)


def test_the_coal_transport_of_tables_3_and_4(api):
    points = [point[::-1] for point in product([150, 1200], [700, 1000], [2000, 3500])]
    experiment = observed(api, ["belt", "discharge", "bunker"], points, COAL)
    model = experiment.fit(kind="polynomial")
    assert_allclose(column(model, "estimate"), [72.5325, 9.195, 4.3625, 9.725])
    assert [each["term"] for each in model.created["effects"]] == [
        ["bunker"],
        ["belt"],
        ["discharge"],
    ]
    diagnostics = model.get("/diagnostics")
    assert_allclose(
        [diagnostics["r_squared"], diagnostics["adjusted_r_squared"]], [0.93137, 0.8799], atol=5e-5
    )
    found = [
        [*each["coefficients"], each["r_squared"], each["adjusted_r_squared"]]
        for each in diagnostics["influence"]["scenarios"]
    ]
    misses = np.nanmax(np.abs(np.array(found) - WITHOUT), axis=0)
    assert (misses < [0.005] * 4 + [1e-4] * 2).all(), misses

    points = diagnostics["cross_validation"]["points"]
    ratios = [1 + point["relative_error"] for point in points]
    assert_allclose([min(ratios), max(ratios)], [0.77, 1.19], atol=0.005)


def test_a_stated_sign_survives_changes_exports_and_follow_ups(api):
    factors = [{"name": "a", "low": 0, "high": 1, "sign": "+"}, {"name": "b", "low": 0, "high": 1}]
    experiment = api.create_manual(factors=factors)
    experiment.observe([({"a": a, "b": b}, {"y": -a - b}) for a, b in product([0, 1], repeat=2)])
    experiment.change({"name": "renamed"})
    imported = answer(api.http.post("/v1/imports", json=experiment.get("/export")), 201)
    follow_up = experiment.post(
        "/follow-ups", {"factors": ["a", "b"], "design": {"method": "manual"}}, 201
    )
    echoed = api.create_manual(factors=experiment.created["factors"]).created
    for created in (experiment.get(), imported, follow_up, echoed):
        assert [(each["sign"], each["sign_stated"]) for each in created["factors"]] == [
            ("+", True),
            ("+", False),
        ]
    [conflict] = Experiment(api.http, follow_up).fit(kind="polynomial").created["sign_conflicts"]
    assert (conflict["factor"], conflict["effect"]) == ("a", pytest.approx(-1))

    edited = api.create_manual(factors=[echoed["factors"][1] | {"sign": "-"}])
    assert edited.created["factors"][0]["sign_stated"]


def test_kriging_takes_a_tolerance_too(api):
    xs = np.linspace(0, 1, 8)
    experiment = observed(api, ["x"], xs[:, None].tolist(), np.sin(4 * xs).tolist())
    verdicts = [
        experiment.fit(kind="kriging", tolerance=tolerance).get("/diagnostics")["verdict"]
        for tolerance in (0.5, 1e-9)
    ]
    assert verdicts == ["adequate", "inadequate"]


def factorial(api, reference, case):
    """The outputs, and each published model as the terms to ask for and the values to expect."""
    with (reference / f"{case}.csv").open() as file:
        rows = list(csv.DictReader(file))
    models = json.loads((reference / f"{case}.json").read_text())["models"]
    response = models[0]["response"]
    names = [name for name in rows[0] if name not in (response, "order")]
    outputs = [float(row[response]) for row in rows]
    experiment = observed(
        api, names, [[float(row[name]) for name in names] for row in rows], outputs
    )

    def fit(model, **options):
        terms = [term.split(":") for term in model["terms"][1:]]
        return experiment.fit(kind="polynomial", terms=terms, **options).created

    return fit, models, outputs


def by_term(rows, field):
    return {":".join(row["term"]): row[field] for row in rows if row["term"]}


def test_the_ceramic_factorial(api, reference):
    fit, (*plain, transformed), outputs = factorial(api, reference, "handbook_ceramic")
    for model in plain:
        found, expected = fit(model), model["expected"]
        assert found["adjusted_r_squared"] == pytest.approx(expected["adj_r_squared"], abs=1e-6)
        assert by_term(found["anova"], "sum_of_squares") == pytest.approx(
            expected["term_ss"], abs=0.006
        )
        assert by_term(found["anova"], "f") == pytest.approx(expected["term_F"], abs=3e-4)
        p_values = by_term(found["anova"], "p_value")
        assert p_values == pytest.approx(p_values | expected["p_values"], abs=1e-4)

    low, high = fit(plain[1], response_transform="box_cox")["box_cox"]["interval"]
    assert low < 0.2 < high < 1
    found = fit(transformed, response_transform="box_cox", box_cox_power=0.2)
    # The handbook rescales by the geometric mean, and prints some interactions with the wrong sign.
    sizes = [abs(row["estimate"]) * stats.gmean(outputs) ** 0.8 for row in found["coefficients"]]
    assert_allclose(sizes, np.abs([*transformed["expected"]["coefficients"].values()]), atol=1e-3)


def test_the_filtration_factorial(api, reference):
    fit, (saturated, reduced), _ = factorial(api, reference, "montgomery_filtration")
    found = fit(saturated)
    assert by_term(found["effects"], "effect") == pytest.approx(saturated["expected"]["effects"])
    # The ten effects that are not outliers have a median size of 1.75, and there are 15 in all.
    assert found["lenth"]["pseudo_std_error"] == pytest.approx(1.5 * 1.75)
    assert found["lenth"]["margin"] == pytest.approx(stats.t.ppf(0.975, 5) * 1.5 * 1.75)
    assert sorted(map(":".join, found["lenth"]["active"])) == sorted(reduced["terms"][1:])
    anova = fit(reduced)["anova"]
    assert by_term(anova, "sum_of_squares") == pytest.approx(reduced["expected"]["term_ss"])
    assert anova[-2]["sum_of_squares"] == pytest.approx(reduced["expected"]["residual_ss"])
