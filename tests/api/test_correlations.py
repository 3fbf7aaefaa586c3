"""Correlated normal inputs of a polynomial, for which every analysis has a closed form."""

import numpy as np
import pytest
from scipy import stats

from tests.support.api import answer

NORMAL = {"kind": "normal", "mean": 0, "std_dev": 1}
FACTORS = [
    *({"name": name, "distribution": NORMAL, "environmental": True} for name in "abc"),
    {"name": "d", "low": -1, "high": 1},
]
CORRELATIONS = [{"factors": ["a", "b"], "rank_correlation": 0.8}]
PEARSON = 2 * np.sin(0.8 * np.pi / 6)
# The variances of the terms a + 2b, c and 3ad.
OF_PAIR, OF_C, OF_PRODUCT = 5 + 4 * PEARSON, 1, 3


def simulate(run):
    a, b, c, d = run["inputs"].values()
    return {"y": a + 2 * b + c + 3 * a * d}


@pytest.fixture(scope="module")
def experiment(sqlite_api):
    design = {"method": "latin_hypercube", "scenarios": 40, "criterion": "random"}
    created = sqlite_api.create(seed=1, factors=FACTORS, correlations=CORRELATIONS, design=design)
    created.finish(simulate, count=40)
    return created


@pytest.fixture(scope="module")
def model(experiment):
    return experiment.fit(kind="polynomial", terms="interactions")


def test_risk_matches_the_closed_form(model):
    found = model.post("/risk", {"fixed": {"d": 0}, "thresholds": [6]})
    exact = stats.norm(0, np.sqrt(OF_PAIR + OF_C))
    assert found["std"] == pytest.approx(exact.std(), rel=2e-3)
    assert found["quantiles"][2]["value"] == pytest.approx(exact.ppf(0.95), rel=0.01)
    assert found["exceedances"][0]["probability"] == pytest.approx(exact.sf(6), rel=0.05)


def test_risk_is_conditional_on_a_fixed_factor(model):
    found = model.post("/risk", {"fixed": {"a": 1.5, "d": 0}})
    assert found["mean"] == pytest.approx(1.5 * (1 + 2 * PEARSON), abs=0.005)
    assert found["std"] == pytest.approx(np.sqrt(4 * (1 - PEARSON**2) + 1), rel=2e-3)
    assert "correlated with 'a'" in " ".join(found["warnings"])


def test_the_robust_choice_uses_the_correlation_to_cancel_the_spread(model):
    found = model.post("/robust-choice", {"goal": "minimize"})
    assert found["inputs"]["d"] == pytest.approx(-(1 + 2 * PEARSON) / 3, abs=0.03)
    assert found["std"] == pytest.approx(np.sqrt(4 * (1 - PEARSON**2) + 1), rel=0.01)
    chosen = model.post("/robust-choice", {"goal": "minimize", "environmental": ["b", "c"]})
    assert "correlations of 'a' are left out" in " ".join(chosen["warnings"])


@pytest.mark.parametrize(
    "body", [{"groups": {"a + b": ["b", "a"]}}, {"group_correlated": True}], ids=str
)
def test_the_indices_of_a_group_match_the_closed_form(model, body):
    indices = model.post("/sensitivity", body)["indices"]
    names = [(each["factor"], each["factors"]) for each in indices]
    assert names == [("a + b", ["a", "b"]), ("c", ["c"]), ("d", ["d"])]
    parts = np.array([[OF_PAIR, OF_PAIR + OF_PRODUCT], [OF_C, OF_C], [0, OF_PRODUCT]])
    found = [[each["first_order"], each["total"]] for each in indices]
    assert found == pytest.approx(parts / (OF_PAIR + OF_C + OF_PRODUCT), abs=0.01)


def test_the_intervals_of_a_group_count_the_error_of_the_metamodel(experiment):
    body = {"groups": {"pair": ["a", "b"], "rest": ["c", "d"]}}
    exact, rough = (
        experiment.fit(kind="polynomial", terms=terms).post("/sensitivity", body)["indices"][1]
        for terms in ("interactions", "linear")
    )
    widths = [each["total_ci_high"] - each["total_ci_low"] for each in (exact, rough)]
    assert widths[1] > 5 * widths[0]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({}, '{"groups": {"group 1": ["a", "b"]}}'),
        ({"g": ["a", "c"]}, "correlations tie 'a', 'b' together"),
        ({"g": ["a", "b"], "h": ["b"]}, "'b' is in two groups"),
        ({"c": ["a", "b"]}, "rename the group"),
        ({"g": ["a", "b", "z"]}, "'z'"),
    ],
)
def test_groups_that_have_no_right_answer_are_refused(model, groups, message):
    assert message in model.post("/sensitivity", {"groups": groups}, 422)["detail"]


def test_a_main_effect_is_the_conditional_mean_over_the_likely_values(model):
    curve = model.post("/main-effects", {"factors": ["b"]})["curves"][0]
    values = np.array(curve["values"])
    assert values[[0, -1]] == pytest.approx(stats.norm.ppf([0.001, 0.999]))
    assert curve["mean"] == pytest.approx((2 + PEARSON) * values, abs=0.05)


def test_a_follow_up_keeps_the_pairs_that_still_vary(experiment):
    def follow(**body):
        return experiment.post("/follow-ups", {"design": {"method": "sobol"}, **body}, 201)

    assert follow(factors=["a", "b"])["correlations"] == CORRELATIONS
    assert follow(factors=["a", "b"], correlations=[])["correlations"] == []
    without_b = follow(factors=["a", "c"], hold_at="high")
    assert without_b["correlations"] == []
    assert without_b["constants"] == pytest.approx({"b": stats.norm.ppf(0.999), "d": 1})


def test_a_design_request_and_advice_take_correlations(sqlite_api):
    body = {"factors": FACTORS, "correlations": CORRELATIONS}
    advice = answer(sqlite_api.http.post("/v1/advice", json=body | {"goal": "risk"}))
    assert advice["experiment"]["correlations"] == CORRELATIONS
    design = {"method": "sobol", "scenarios": 200}
    coded = answer(sqlite_api.http.post("/v1/designs", json=body | {"design": design}))["coded"]
    assert stats.spearmanr(coded).statistic[0, 1] == pytest.approx(0.8, abs=0.03)


@pytest.mark.slow
def test_the_shares_of_a_mixture_have_indices_as_one_group(sqlite_api):
    factors = [{"name": name, "low": 0, "high": 1} for name in "abcd"]
    whole = {"coefficients": {"a": 1, "b": 1, "c": 1}, "equals": 1}
    blends = sqlite_api.create(seed=1, factors=factors, constraints=[whole])
    blends.finish(lambda run: {"y": run["inputs"]["a"] + run["inputs"]["d"]}, count=40)
    fitted = blends.fit(kind="polynomial", terms="linear")
    indices = fitted.post("/sensitivity", {"groups": {"blend": ["a", "b", "c"]}})["indices"]
    # A share has the variance 1/18, and d has 1/12.
    assert [each["total"] for each in indices] == pytest.approx([0.4, 0.6], abs=0.02)
