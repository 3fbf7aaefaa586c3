"""How long commands take with no server running, beside `optuna studies` and an earlier version.

    python -m benchmarks.startup [--against COMMIT]

The commands take turns, so that a change in the machine's load falls on all alike. CPU time counts
a command's child processes too. `doe run` has a study of two runs, so it measures starting and
ending: once with a new database, and once with one that exists.
"""

import argparse
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.tables import header, row

REPOSITORY = Path(__file__).parents[1]
SIMULATOR = ("--", "awk", "BEGIN { print {a} + ({b} - 0.3) ^ 2 }")
FACTORS = [{"name": name, "low": 0, "high": 1} for name in "ab"]
DESIGNS = {
    "brief": {"method": "latin_hypercube", "scenarios": 2},
    "hypercube": {"method": "latin_hypercube", "scenarios": 20},
    "search": {"method": "expected_improvement", "max_scenarios": 15},
}
RUN = ("run", "brief.json", "--new", "--json", "--quiet")
COMMANDS = {
    "doe list": ("list",),
    "doe show, a Latin hypercube": ("show", "hypercube"),
    "doe show, a Kriging search": ("show", "search"),
    "doe run": (*RUN, *SIMULATOR),
    "doe run, a new database": (*RUN, "--database-url", "sqlite:///new/doe.db", *SIMULATOR),
}


class Seconds(NamedTuple):
    cpu: float
    wall: float


def timed(command: list[str], folder: Path, **variables: str) -> Seconds:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DOE_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(
        command, cwd=folder, env=environment | variables, check=True, capture_output=True
    )
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Seconds(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, wall)


class Version:
    """One version's source, and a folder in which it has run the studies."""

    def __init__(self, source: Path, folder: Path) -> None:
        self.source, self.folder = source, folder
        (folder / "new").mkdir(parents=True)
        for name, design in DESIGNS.items():
            study = {"name": name, "seed": 1, "factors": FACTORS, "design": design}
            (folder / f"{name}.json").write_text(json.dumps(study))
            self.doe("run", f"{name}.json", "--json", *SIMULATOR)

    def doe(self, *arguments: str) -> Seconds:
        for file in self.folder.glob("new/doe.db*"):
            if file.is_file():
                file.unlink()
        command = [sys.executable, "-m", "doeservice", *arguments]
        return timed(command, self.folder, PYTHONPATH=str(self.source / "service"))


def check_out(commit: str, folder: Path) -> Path:
    command = ["git", "archive", commit, "service", "migrations"]
    archive = subprocess.run(command, cwd=REPOSITORY, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def optuna(folder: Path, *arguments: str) -> Seconds:
    program = str(Path(sys.executable).with_name("optuna"))
    return timed([program, *arguments, "--storage", "sqlite:///optuna.db"], folder)


def measure(folder: Path, against: str | None, repeats: int) -> dict[tuple[str, str], Seconds]:
    """The median times, by command and version."""
    versions = {"this": Version(REPOSITORY, folder / "this")}
    if against:
        versions[against] = Version(check_out(against, folder / "source"), folder / "earlier")
    for name in DESIGNS:
        optuna(folder, "create-study", "--study-name", name)
    times: dict[tuple[str, str], list[Seconds]] = {}
    for _ in range(repeats):
        times.setdefault(("optuna studies", "this"), []).append(optuna(folder, "studies"))
        for label, arguments in COMMANDS.items():
            for name, version in versions.items():
                times.setdefault((label, name), []).append(version.doe(*arguments))
    return {key: Seconds(*map(median, zip(*each, strict=True))) for key, each in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also measure this version")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        times = measure(Path(folder), options.against, options.repeats)

    def ratios(ours: Seconds, other: Seconds | None) -> str:
        return f"{ours.cpu / other.cpu:.2f} ({ours.wall / other.wall:.2f})" if other else ""

    peer = times["optuna studies", "this"]
    header("command", "CPU (wall) seconds", "to optuna", "to the earlier version")
    for (label, version), ours in times.items():
        if version == "this":
            earlier = times.get((label, options.against))
            row(
                label,
                f"{ours.cpu:.2f} ({ours.wall:.2f})",
                ratios(ours, peer),
                ratios(ours, earlier),
            )
    print(f"\nLoad average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
