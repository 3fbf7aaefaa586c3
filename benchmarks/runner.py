"""python -m benchmarks.runner [--runs 1000] [--rounds 5]

What `doe run` adds to a run, beside a bare subprocess loop over the same command. Each round times
a study of a few runs and one of many, so that their difference leaves the start-up out.
"""

import argparse
import json
import subprocess
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.support.server import DOE

FEW = 10
FACTORS = [{"name": f"x{number}", "low": 0, "high": 1} for number in range(5)]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rounds", type=int, choices=range(1, 11), default=5)
    arguments = parser.parse_args()
    bare, driven, fixed = [], [], []
    for _ in range(arguments.rounds):
        few, many = time_doe_run(FEW), time_doe_run(FEW + arguments.runs)
        driven.append((many - few) / arguments.runs)
        fixed.append(few - FEW * driven[-1])
        bare.append(time_bare_loop(arguments.runs) / arguments.runs)
    added = [ours - theirs for ours, theirs in zip(driven, bare, strict=True)]
    for label, seconds in (("bare loop", bare), ("doe run", driven), ("added", added)):
        low, middle, high = (1000 * pick(seconds) for pick in (min, median, max))
        print(f"{label:10} {middle:5.1f} ms a run ({low:.1f} to {high:.1f})")
    print(f"ratio      {median(driven) / median(bare):5.1f}")
    print(f"start, end {median(fixed):5.1f} s")


def time_doe_run(runs: int) -> float:
    design = {"method": "latin_hypercube", "scenarios": runs, "criterion": "random"}
    # Not in /tmp, which may be in memory, where nothing is durable.
    with TemporaryDirectory(dir=".") as folder:
        Path(folder, "study.json").write_text(json.dumps({"factors": FACTORS, "design": design}))
        flags = ["--json", "--quiet", "--database-url", "sqlite:///doe.db"]
        began = time.perf_counter()
        answer = subprocess.check_output(
            [*DOE, "run", "study.json", *flags, "--", "echo", "{x0}"], cwd=folder
        )
        seconds = time.perf_counter() - began
    assert json.loads(answer)["runs"] == runs
    return seconds


def time_bare_loop(runs: int) -> float:
    began = time.perf_counter()
    for number in range(runs):
        float(subprocess.check_output(["echo", str(number / runs)]))
    return time.perf_counter() - began


if __name__ == "__main__":
    main()
