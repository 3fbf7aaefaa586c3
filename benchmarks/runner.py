"""python -m benchmarks.runner [--runs 1000] [--rounds 5]

What `doe run` adds to a run, beside a bare subprocess loop over the same command. Each round times
a study of a few runs and one of many, so that their difference leaves the start-up out.
"""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.server import DOE

FEW = 10
FACTORS = [{"name": f"x{number}", "low": 0, "high": 1} for number in range(5)]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rounds", type=int, choices=range(1, 11), default=5)
    arguments = parser.parse_args()
    runs = arguments.runs
    few, many, bare = np.array(
        [
            (time_doe_run(FEW), time_doe_run(FEW + runs), time_bare_loop(runs))
            for _ in range(arguments.rounds)
        ]
    ).swapaxes(0, 1)
    driven, bare = 1000 * (many - few) / runs, 1000 * bare / runs
    print(f"{'':22}{'elapsed':22}processor, all processes")
    for label, figures in {
        "bare loop, ms a run": bare,
        "doe run, ms a run": driven,
        "added, ms a run": driven - bare,
        "ratio": driven / bare,
        "start and end, s": few - FEW * driven / 1000,
    }.items():
        cells = [f"{np.median(c):.1f} ({c.min():.1f} to {c.max():.1f})" for c in figures.T]
        print(f"{label:22}{cells[0]:22}{cells[1]}")


def clocks() -> np.ndarray:
    """Elapsed seconds, and the processor's seconds for this process and all that it waited for."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def time_doe_run(runs: int) -> np.ndarray:
    design = {"method": "latin_hypercube", "scenarios": runs, "criterion": "random"}
    # Not in /tmp, which may be in memory, where nothing is durable.
    with TemporaryDirectory(dir=".") as folder:
        Path(folder, "study.json").write_text(json.dumps({"factors": FACTORS, "design": design}))
        flags = ["--json", "--quiet", "--database-url", "sqlite:///doe.db"]
        began = clocks()
        answer = subprocess.check_output(
            [*DOE, "run", "study.json", *flags, "--", "echo", "{x0}"], cwd=folder
        )
        seconds = clocks() - began
    assert json.loads(answer)["runs"] == runs
    return seconds


def time_bare_loop(runs: int) -> np.ndarray:
    began = clocks()
    for number in range(runs):
        float(subprocess.check_output(["echo", str(number / runs)]))
    return clocks() - began


if __name__ == "__main__":
    main()
