"""python -m benchmarks.series [--runs 1000] [--values 8760] [--database-url URL]

The memory and processor time that long series take, on their way through a running service. Memory
is the peak of the resident sets of the server and its child processes together, sampled every
20 ms; the client's is that of the `doe` command. One server takes all the steps in turn.
"""

import argparse
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.tables import header, row
from doeservice import Client
from doeservice.client import Experiment
from tests.support.server import DOE, Server

_MEGABYTE = 10**6


class Usage:
    """What a process and its children use while the `with` block runs."""

    def __init__(self, process_id: int) -> None:
        self._process, self._has_ended = psutil.Process(process_id), threading.Event()
        self._sampler = threading.Thread(target=self._sample_until_the_end)
        self._seconds: dict[int, float] = {}
        self._children: list[psutil.Process] = []
        self.megabytes = 0

    def __enter__(self) -> "Usage":
        self._sample()
        self._seconds_before = sum(self._seconds.values())
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._sampler.join()
        self._sample()

    @property
    def seconds(self) -> float:
        return sum(self._seconds.values()) - self._seconds_before

    def _sample_until_the_end(self) -> None:
        for turn in count(1):
            if self._has_ended.wait(0.02):
                return
            self._sample(finds_children=turn % 25 == 0)

    def _sample(self, *, finds_children: bool = True) -> None:
        """Finding the children takes far longer than the rest, and they live for seconds."""
        resident = 0
        with suppress(psutil.Error):
            if finds_children:
                self._children = self._process.children(recursive=True)
        for process in (self._process, *self._children):
            with suppress(psutil.Error):
                resident += process.memory_info().rss
                self._seconds[process.pid] = sum(process.cpu_times()[:2])
        self.megabytes = max(self.megabytes, resident // _MEGABYTE)


def study(runs: int, values: int) -> dict[str, object]:
    return {
        "name": "year",
        "seed": 1,
        "factors": [{"name": name, "low": 0, "high": 1} for name in ("base", "season", "day")],
        "responses": [
            {"name": "load", "index": range(values)},
            {"name": "peak", "series": "load", "statistic": "max"},
        ],
        "design": {"method": "latin_hypercube", "scenarios": runs, "criterion": "random"},
    }


def hourly_load(hours: np.ndarray, base: float, season: float, day: float) -> np.ndarray:
    """Every value has all its digits, and no two runs are alike."""
    yearly = season * np.cos(2 * np.pi * hours / 8760 + base)
    return np.exp(base + yearly + 0.3 * day * np.sin(2 * np.pi * hours / 24))


def load(server: Server, experiment: Experiment, runs: int, values: int) -> None:
    """Lease and record every run. The last tenth should cost what the second does."""
    hours, seconds, megabytes = np.arange(values), [], []
    for _ in range(10):
        with Usage(server.process.pid) as usage:
            for _ in range(runs // 10):
                [run] = experiment.ask()
                experiment.tell(run, hourly_load(hours, **run.inputs))
        seconds.append(usage.seconds)
        megabytes.append(usage.megabytes)
    header("tenth of the runs", "server ms a run", "server MB")
    for name, tenth in (("second", 1), ("last", 9)):
        row(name, 1000 * seconds[tenth] / (runs // 10), megabytes[tenth])


def steps(server: Server, experiment: Experiment, folder: Path) -> dict[str, Callable[[], object]]:
    """Each gives the usage of its client, if that is a process of its own."""

    def doe(*arguments: str) -> Usage:
        command = [*DOE, *arguments, "--url", server.url]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            with Usage(process.pid) as usage:
                process.wait()
            assert process.returncode == 0, arguments
        return usage

    def display() -> None:
        for part in ("findings", "runs"):
            experiment.connection.request("GET", f"/dashboard/experiments/{experiment.id}/{part}")

    id, mean = experiment.id, {"name": "mean", "series": "load", "statistic": "mean"}
    factors = experiment.input_names
    return {
        "list as JSON": lambda: doe("export", id, "--runs", "-o", "runs.json"),
        "export as CSV": lambda: doe("export", id, "-o", "runs.csv"),
        "export an archive": lambda: doe("export", id, "-o", "archive.json"),
        "import that archive": lambda: doe("import", "archive.json"),
        "display in the dashboard": display,
        "derive another response": lambda: experiment.change(responses=[mean]),
        "start a follow-up": lambda: experiment.follow_up(
            factors=factors, design={"method": "manual"}
        ),
        "fit the curves": lambda: experiment.fit(response="load"),
        "write a report": lambda: doe("report", id),
    }


@contextmanager
def running(server: Server) -> Iterator[None]:
    try:
        server.start()
        yield
    finally:
        server.kill()


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--runs", type=int, default=1_000)
    parser.add_argument("--values", type=int, default=8_760)
    parser.add_argument("--database-url", help="An empty database. By default, a new SQLite file.")
    parser.add_argument("--only", default="", help="Only the steps with this text in their names.")
    arguments = parser.parse_args()
    with TemporaryDirectory(prefix="doe-series-") as name:
        folder = Path(name)
        server = Server(arguments.database_url or f"sqlite:///{folder}/doe.db", folder)
        with running(server), Client(server.url) as client:
            experiment = client.create(study(arguments.runs, arguments.values))
            load(server, experiment, arguments.runs, arguments.values)
            header("step", "server CPU seconds", "server MB", "client MB")
            for title, step in steps(server, experiment, folder).items():
                if arguments.only in title:
                    with Usage(server.process.pid) as usage:
                        own = step()
                    client_megabytes = own.megabytes if isinstance(own, Usage) else ""
                    row(title, usage.seconds, usage.megabytes, client_megabytes)


if __name__ == "__main__":
    main()
