"""The metamodel of a series response, through the API."""

import csv
import io

import numpy as np
import pytest

from tests.api.test_metamodel_export import manual  # noqa: F401
from tests.support.api import Metamodel, answer

INDEX = np.linspace(0, 60, 25)
FACTORS = [{"name": name, "low": 0, "high": 1} for name in ("early", "late", "idle")]
FLOW = {"name": "flow", "index": INDEX.tolist(), "low": 0}
PEAK = {"name": "peak", "series": "flow", "statistic": "max"}
POINTS = [{"early": 0.2, "late": 0.9, "idle": 0.5}, {"early": 0.7, "late": 0.35, "idle": 0.1}]


def flow(inputs):
    """Zero until 10, then one hump for each of two factors."""
    humps = np.maximum(1 - np.square((INDEX - [[20], [45]]) / 10), 0)
    return (np.array([1 + inputs["early"], 1 + 2 * inputs["late"] ** 2]) @ humps).tolist()


def finished(api, simulate=flow, scenarios=20, responses=(FLOW,), **more):
    experiment = api.create_fixed(scenarios, factors=FACTORS, responses=list(responses), **more)
    experiment.finish(lambda run: {"flow": simulate(run["inputs"])}, count=100)
    return experiment


def refusal(response):
    return answer(response, 422)["detail"]


@pytest.fixture(scope="module")
def experiment(sqlite_api):
    return finished(sqlite_api)


@pytest.fixture(scope="module")
def model(experiment):
    return experiment.fit(kind="auto")


def test_the_shortest_request_predicts_the_curve_within_its_band(model):
    assert model.created["response"] == "flow"
    assert len(model.created["curve"]["components"]) == 2
    assert model.get("/diagnostics")["verdict"] == "adequate"
    for point, predicted in zip(POINTS, model.predict(POINTS), strict=True):
        series = predicted["series"]
        assert predicted["mean"] is None
        assert series["index"] == INDEX.tolist()
        assert series["mean"] == pytest.approx(flow(point), abs=0.01)
        assert series["mean"][:5] == series["ci_low"][:5] == series["ci_high"][:5] == [0] * 5
        assert series["ci_low"][8] < series["mean"][8] < series["ci_high"][8]


def test_a_single_number_gets_no_new_fields(sqlite_api):
    model = finished(sqlite_api, responses=[FLOW, PEAK]).fit(kind="kriging", response="peak")
    assert "series" not in model.predict(POINTS)[0]
    assert "curve" not in model.get("/diagnostics")
    observed = [{"inputs": point, "outputs": {"flow": flow(point)}} for point in POINTS]
    checked = model.post("/validation", {"observations": observed})["points"]
    assert [each["observed"] for each in checked] == [max(flow(point)) for point in POINTS]


def test_sensitivity_says_when_each_factor_acts(model):
    found = model.post("/sensitivity", {"samples": 2048})
    # The humps have one shape, and the variances of their heights are 1/12 and 16/45.
    share = (1 / 12) / (1 / 12 + 16 / 45)
    totals = [each["total"] for each in found["indices"]]
    assert totals == pytest.approx([share, 1 - share, 0], abs=0.02)
    assert found["indices"][0]["total_ci_low"] < share < found["indices"][0]["total_ci_high"]
    early, late, _ = (each["total"] for each in found["series"]["indices"])
    assert early[0] is None
    assert [early[8], late[8], early[18], late[18]] == pytest.approx([1, 0, 0, 1], abs=0.02)


@pytest.mark.parametrize(
    ("route", "body"), [("/optimum", {"goal": "maximize"}), ("/risk", {}), ("/main-effects", {})]
)
def test_a_question_about_one_number_points_to_a_derived_response(model, route, body):
    assert '"series": "flow"' in refusal(model.http.post(model.path + route, json=body))


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "polynomial"},
        {"kind": "kriging", "trend": "linear"},
        {"kind": "kriging", "variance": "bootstrap"},
    ],
)
def test_options_for_one_number_are_refused(experiment, options):
    response = experiment.http.post(f"{experiment.path}/metamodels", json=options)
    assert '"series": "flow"' in refusal(response)


def test_a_named_transform_is_undone_in_every_answer(experiment, manual, start_api, sqlite_url):  # noqa: F811
    model = experiment.fit(kind="auto", response_transform="sqrt")
    assert model.created["curve"]["transform"]["name"] == "sqrt"
    predicted = model.predict(POINTS)[0]["series"]
    assert predicted["mean"] == pytest.approx(flow(POINTS[0]), abs=0.01)
    assert predicted["ci_high"][:5] == [0] * 5

    export = model.get("/export")
    curve = export["curve"]
    scores = [manual["predict"](export | {"formula": each}, POINTS[0]) for each in curve["scores"]]
    sums = curve["mean"] + np.dot(scores, curve["components"])
    values = [manual["undo"](curve["transform"], each) for each in sums]
    assert export["version"] == 4
    assert values == pytest.approx(predicted["mean"], abs=1e-6)

    observed = [{"inputs": point, "outputs": {"flow": flow(point)}} for point in POINTS]
    assert model.post("/validation", {"observations": observed})["relative_misfit"] < 0.02
    page = experiment.http.get(f"/dashboard/metamodels/{model.created['id']}")
    assert "after the transform sqrt" in page.text
    elsewhere = start_api(sqlite_url).http
    answer(elsewhere.post("/v1/imports", json=experiment.get("/export")), 201)
    assert Metamodel(elsewhere, model.created).predict(POINTS) == model.predict(POINTS)


def test_the_logarithm_of_zero_is_refused(experiment):
    options = {"kind": "auto", "response_transform": "log"}
    response = experiment.http.post(f"{experiment.path}/metamodels", json=options)
    assert "cannot take 0, which 'flow' is at 0 in scenario 1" in refusal(response)


@pytest.mark.parametrize("method", ["morris", "plackett_burman", "fractional_factorial"])
def test_designs_that_rank_by_one_number_point_to_screening(sqlite_api, method):
    study = {"factors": FACTORS, "responses": [FLOW], "design": {"method": method}}
    response = sqlite_api.http.post("/v1/experiments", json=study)
    assert "Use the method `screening`" in refusal(response)


def test_a_given_correlation_is_used(experiment):
    fitted = experiment.fit(kind="kriging", correlation="matern32").created
    assert {each["correlation"] for each in fitted["curve"]["components"]} == {"matern32"}


def test_too_few_scenarios_or_too_many_points_are_refused(sqlite_api, model, monkeypatch):
    few = finished(sqlite_api, scenarios=2)
    assert "at least 3" in refusal(few.http.post(f"{few.path}/metamodels", json={"kind": "auto"}))
    monkeypatch.setattr("doeservice.experiments.metamodels.predictions.MAX_SERIES_VALUES", 30)
    response = model.http.post(f"{model.path}/predictions", json={"points": POINTS})
    assert "1 curve of 'flow'" in refusal(response)


def test_validation_runs_judge_it_and_notice_a_changed_simulator(sqlite_api):
    experiment = finished(sqlite_api)
    model = experiment.fit(kind="kriging")
    model.post("/validation-runs", {}, 201)
    experiment.finish(lambda run: {"flow": flow(run["inputs"])}, count=100)
    assert model.post("/validation", {})["verdict"] == "adequate"

    changed = [
        {"inputs": point, "outputs": {"flow": (flow(point) + (INDEX > 55) * 0.5).tolist()}}
        for point in POINTS
    ]
    test = model.post("/validation", {"observations": changed})
    assert test["verdict"] == "inadequate"
    [stretch] = test["curve"]["poor_stretches"]
    assert (stretch["start"], stretch["end"]) == (57.5, 60)


def test_predictions_come_as_a_long_table(model):
    response = model.http.post(f"{model.path}/predictions?format=csv", json={"points": POINTS})
    rows = list(csv.DictReader(io.StringIO(response.text.lstrip("\ufeff"))))
    assert [float(row["index"]) for row in rows] == INDEX.tolist() * 2
    means = [mean for each in model.predict(POINTS) for mean in each["series"]["mean"]]
    assert [float(row["mean"]) for row in rows] == means


def test_it_predicts_the_same_after_an_export(experiment, model, start_api, sqlite_url):
    elsewhere = start_api(sqlite_url).http
    archive = experiment.get("/export")
    answer(elsewhere.post("/v1/imports", json=archive), 201)
    assert Metamodel(elsewhere, model.created).predict(POINTS) == model.predict(POINTS)

    archive["metamodels"][0]["parameters"]["curves"]["inflation"].pop()
    assert "damaged" in refusal(elsewhere.post("/v1/imports", json=archive))


def test_the_export_gives_the_curve_by_the_manuals_formula(model, manual):  # noqa: F811
    export = model.get("/export")
    curve = export["curve"]
    scores = [manual["predict"](export | {"formula": each}, POINTS[0]) for each in curve["scores"]]
    values = np.maximum(curve["mean"] + np.dot(scores, curve["components"]), curve["low"])
    assert export["version"] == 3
    assert values == pytest.approx(model.predict(POINTS)[0]["series"]["mean"], abs=1e-6)


def test_new_runs_may_come_as_a_table(model):
    lines = [["early", "late", "idle", *(f"flow[{place:g}]" for place in INDEX)]]
    lines += [[*point.values(), *flow(point)] for point in POINTS]
    table = "\n".join(",".join(map(str, line)) for line in lines)
    headers = {"Content-Type": "text/csv"}
    test = answer(model.http.post(f"{model.path}/validation", content=table, headers=headers))
    assert len(test["points"]) == 2
    assert test["relative_misfit"] < 0.02


@pytest.mark.slow
def test_its_page_and_the_report_show_the_curve(sqlite_api, experiment, model):
    path, http = f"/dashboard/metamodels/{model.created['id']}", sqlite_api.http
    page = answer(http.get(path))
    assert page["title"] == "Curve model of flow"
    profile = answer(http.post(f"{path}/profile", json={"factors": ["early"], "at": POINTS[0]}))
    [plot] = profile["plots"]
    assert plot["traces"][1]["y"] == model.predict(POINTS[:1])[0]["series"]["mean"]
    _, along = answer(http.get(f"{path}/sensitivity"))["plots"]
    assert [trace["name"] for trace in along["traces"]] == ["late", "early", "idle"]
    assert "Predicted curve" in http.get(f"{experiment.path}/report").text


def test_equal_curves_are_predicted_and_not_called_adequate(sqlite_api):
    experiment = finished(sqlite_api, lambda inputs: flow(POINTS[0]), scenarios=6)
    model = experiment.fit(kind="auto")
    assert model.predict(POINTS)[1]["series"]["mean"] == flow(POINTS[0])
    assert model.get("/diagnostics")["verdict"] == "unknown"
    assert model.post("/sensitivity", {})["indices"][0]["total"] is None
    assert sqlite_api.http.get(f"{experiment.path}/report").status_code == 200
