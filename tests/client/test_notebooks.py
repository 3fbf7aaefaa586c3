"""Data frames, and what a notebook shows."""

import subprocess
import sys
from xml.etree import ElementTree

import pytest

from doeservice.client import Client, ClientError, to_frame
from tests.support.runner import line_study

HOSTILE = "<img src=x onerror=\"alert('$1')\"> & </td>"


@pytest.fixture
def pandas():
    return pytest.importorskip("pandas")


def test_runs_and_scenarios_have_a_column_for_each_input_and_output(client, pandas):
    experiment = client.create(line_study(4, factors=[{"name": "status", "low": 0, "high": 1}]))
    assert "outputs" not in experiment.runs(as_frame=True)
    for run in experiment.ask(3):
        experiment.tell(run, 2 * run.inputs["status"])
    runs = experiment.runs(as_frame=True)
    assert list(runs["status_"]) == ["completed"] * 3 + ["pending"]
    assert list(runs["y"][:3]) == list(2 * runs["status"][:3])
    assert pandas.isna(runs["y"][3])
    assert list(experiment.scenarios(as_frame=True)["y.mean"][:3]) == list(runs["y"][:3])
    assert client.experiments(as_frame=True)["progress.completed"][0] == 3
    assert experiment.runs("failed", as_frame=True).empty


def test_predictions_keep_the_points_and_their_index(client, pandas):
    experiment = client.create(line_study())
    experiment.run(lambda x: 3 * x, quiet=True)
    model = experiment.fit("polynomial", terms="linear")
    points = pandas.DataFrame({"x": [0.2, 0.5]}, index=["low", "high"])
    frame = model.predict(points, as_frame=True)
    assert frame.loc["high", ["x", "mean"]].tolist() == pytest.approx([0.5, 1.5])
    assert model.predict({"x": 0.5}, as_frame=True)["mean"].tolist() == pytest.approx([1.5])


def test_pandas_is_imported_only_for_a_frame(monkeypatch):
    program = "import sys, doeservice.client; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ClientError, match="pip install pandas"):
        to_frame([])


def test_a_notebook_shows_the_answer_with_users_text_as_text(client):
    experiment = client.create(
        name=HOSTILE,
        factors=[{"name": name, "low": 0, "high": 1} for name in (HOSTILE, "idle")],
        responses=[{"name": f"y {HOSTILE}"}],
        design={"method": "sequential_bifurcation", "threshold": 1},
    )
    experiment.run(lambda inputs: 7 * inputs[HOSTILE], quiet=True)
    model = experiment.fit("polynomial", terms="linear")
    for shown, number in ((experiment, "7"), (model, "3.5")):
        page = ElementTree.fromstring(shown._repr_html_())
        assert page.find(".//img") is None
        assert HOSTILE in page.find("h4").text
        assert {HOSTILE, number} <= {cell.text for cell in page.iter("td")}


def test_a_notebook_falls_back_to_plain_text_after_the_client_has_closed(client):
    with Client(client.url) as other:
        experiment = other.create(line_study())
    assert experiment._repr_html_() is None
