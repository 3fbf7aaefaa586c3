"""The client's TypedDicts follow the OpenAPI document, and help a type checker."""

import importlib
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# A comment names the error that mypy must report on its line. There must be no others.
PROGRAM = """
from doeservice import Client

def simulate(x: float) -> float:
    return x * x

factors = [{"name": "x", "low": 0, "high": 1}]
design = {"method": "sequential_kriging", "max_scenarios": 9}
terms = "quadratic"
with Client() as doe:
    doe.create("study.yaml", seed=1, replication={"count": 2}, constants={"n": 3})
    doe.create(factors=[{"name": "x", "low": 0, "high": 1}], design={"method": "sobol"})
    experiment = doe.create(factors=factors, design=design)
    summary = experiment.run(simulate)
    print(summary["best"]["inputs"]["x"] + 1, experiment.details["design"]["max_scenarios"] + 1)
    print([each["effect"] / 2 for each in summary["important"]])
    print(sum(run["outputs"]["y"] for run in experiment.runs("completed")))
    print(max(each["responses"]["y"]["mean"] for each in experiment.scenarios(confidence=0.9)))
    experiment.change(design={"max_scenarios": 40})
    model = experiment.fit("polynomial", terms=terms)
    mean: float = model.predict({"x": 0.5})["mean"]
    print([abs(each["mean"]) for each in model.predict(doe.design(factors, "sobol")["points"])])
    print(sorted(model.sensitivity()["indices"], key=lambda each: each["total"]))
    simulate(**model.optimum("target", value=2, fixed={"x": 1})["inputs"])

    summary["findings"]  # typeddict-item
    summary["best"]["input"]  # typeddict-item
    model.predict({"x": 0.5})["maen"]  # typeddict-item
    experiment.fit("polynomial", term="linear")  # call-arg
    doe.create(factor=factors)  # call-arg
    model.optimum(confidence="high")  # arg-type
"""


def test_the_generated_modules_are_current():
    script = runpy.run_path(str(ROOT / "scripts" / "client_types.py"))
    modules = script["generate"](json.loads(script["DOCUMENT"].read_bytes()))
    stale = [path.name for path, source in modules.items() if path.read_text("utf-8") != source]
    assert stale == [], "run `make openapi`"


@pytest.mark.parametrize(("module", "name"), [("requests", "Factor"), ("answers", "Summary")])
def test_a_program_can_import_them_for_its_annotations(module, name):
    typed_dict = getattr(importlib.import_module(f"doeservice.client.types.{module}"), name)
    assert type(typed_dict()) is dict


@pytest.mark.slow
def test_mypy_accepts_an_ordinary_program_and_finds_misspellings(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "program.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    found = re.findall(r"^program.py:(\d+): error: .*\[(.+)\]$", printed, re.M)
    lines = enumerate(PROGRAM.split("\n"), 1)
    expected = [(str(number), line.split("# ")[1]) for number, line in lines if "# " in line]
    assert found == expected, printed
