"""The example client in R."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "r" / "loop.R"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript, with httr and jsonlite")
def test_it_runs_the_loop_with_fifteen_digits_and_predicts(client):
    environment = os.environ | {"DOE_URL": client.url, "no_proxy": "127.0.0.1"}
    printed = subprocess.check_output(["Rscript", SCRIPT], env=environment, text=True, timeout=300)
    answers = dict(line.split(": ") for line in printed.splitlines())
    assert answers["verdict"] == "adequate"
    assert float(answers["wait at 0.7"]) == pytest.approx(0.7 / 0.3, rel=0.01)

    runs = client.experiment(client.experiments()[0]["id"]).runs()
    traffic = [run["inputs"]["traffic"] for run in runs]
    assert [run["outputs"]["wait"] for run in runs] == pytest.approx(
        [x / (1 - x) for x in traffic], rel=1e-14
    )
