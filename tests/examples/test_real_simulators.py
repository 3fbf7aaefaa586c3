"""The examples that drive ngspice, SUMO and Mesa, against answers found without the service."""

import json
import math
import re
import shutil
import subprocess
from pathlib import Path
from statistics import fmean
from xml.etree import ElementTree

import pytest

from tests.support.manual import shell

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture
def run(client, tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    return lambda commands: shell(commands, tmp_path, DOE_URL=client.url)


def amplify(inputs):
    deck = (EXAMPLES / "amplifier/amplifier.cir.template").read_text()
    deck = re.sub(r"<<(\w+)>>", lambda found: str(inputs[found[1]]), deck)
    printed = subprocess.check_output(["ngspice", "-b", "-n"], input=deck, text=True)
    return {name: float(x) for name, x in re.findall(r"^(\w+) += +(\S+)", printed, re.MULTILINE)}


@needs("ngspice")
def test_the_amplifier_goes_from_screening_to_a_constrained_optimum(run, client):
    [commands] = re.findall(r"(?s)```sh\n(.*?)```", (EXAMPLES / "amplifier/README.md").read_text())
    search = client.experiment(re.search(r"Created (exp_\w+)", run(f"exec 2>&1\n{commands}"))[1])
    best = search.summary()["best"]["inputs"]
    assert {"rc", "re", "rf"} <= best.keys()
    assert len(search.details["factors"]) <= 5

    inputs = search.details["constants"] | best
    found = amplify(inputs)
    assert (found["gain"] >= 28, found["power"] <= 35) == (True, True)
    grid = [
        amplify(inputs | {"rc": rc, "re": re, "rf": rf})
        for rc in (2, 2.5, 3.5, 5)
        for re in (20, 40, 60, 90, 140)
        for rf in (3, 5)
    ]
    allowed = [each for each in grid if each["gain"] >= 28 and each["power"] <= 35]
    assert found["bandwidth"] > 0.98 * max(each["bandwidth"] for each in allowed)


def time_lost(main, side, seed):
    folder = EXAMPLES / "junction"
    signals = (folder / "signals.add.xml.template").read_text()
    Path("signals.xml").write_text(signals.format_map({"main green": main, "side green": side}))
    command = ["sumo", "-X", "never", "--xml-validation.routes", "never", "--seed", str(seed)]
    command += ["-n", folder / "junction.net.xml", "-r", folder / "traffic.rou.xml"]
    command += ["-a", "signals.xml", "--duration-log.statistics", "--statistic-output", "all.xml"]
    subprocess.run(command, check=True, capture_output=True)
    cars = ElementTree.parse("all.xml").find("vehicleTripStatistics")
    return float(cars.get("timeLoss")) + float(cars.get("departDelay"))


@needs("sumo")
def test_the_junction_gets_green_times_that_lose_little_time(run, client):
    summary = json.loads(run("doe run examples/junction/study.yaml --json"))
    # SUMO's own statistics have two decimals.
    for each in client.experiment(summary["id"]).runs()[:3]:
        own = time_lost(*each["inputs"].values(), each["seed"])
        assert each["outputs"]["time lost"] == pytest.approx(own, abs=0.03)
    plans = [summary["best"]["inputs"].values(), (30, 30), (20, 8), (40, 15), (60, 20)]
    found, even, *others = (fmean(time_lost(*plan, seed) for seed in range(5)) for plan in plans)
    assert found < min(even / 2, 1.1 * min(others))


def test_the_wealth_of_those_who_are_never_broke_spreads_like_a_random_walk(run, client):
    pytest.importorskip("mesa")
    summary = json.loads(run("doe run examples/wealth/study.yaml --json"))
    runs = client.experiment(summary["id"]).runs()
    curves = [each["series"]["gini"] for each in runs if each["inputs"]["coins"] == 40]
    # Each step adds a variance of 1, and a normal distribution has a Gini index of σ / (μ √π).
    expected = [math.sqrt(step / math.pi) / 40 for step in (0, 5, 10, 25, 50, 100)]
    # Three runs of 300 agents leave a standard error of 2.5%.
    assert list(map(fmean, zip(*curves, strict=True))) == pytest.approx(expected, rel=0.1)
