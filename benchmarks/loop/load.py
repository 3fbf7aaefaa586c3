"""Workers over HTTP. The standard library's client leaves the most time to the server."""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection


class Worker:
    def __init__(self, port: int, number: int = 0) -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=120)
        self._number = number
        self._results: list[dict] = []

    def send(self, method: str, path: str, body: object) -> dict:
        headers = {"Content-Type": "application/json"}
        self._connection.request(method, path, json.dumps(body).encode(), headers)
        response = self._connection.getresponse()
        content = response.read()
        if response.status >= 300:
            raise RuntimeError(f"{response.status}: {content!r}")
        return json.loads(content)

    def create(self, runs: int) -> str:
        study = {
            "factors": [{"name": name, "low": 0, "high": 1} for name in "abc"],
            "design": {"method": "latin_hypercube", "scenarios": runs, "criterion": "random"},
        }
        return f"/v1/experiments/{self.send('POST', '/v1/experiments', study)['id']}"

    def bare(self) -> None:
        for _ in range(2):
            self.send("POST", f"/{self._number}", {"value": time.perf_counter()})

    def one(self, path: str) -> None:
        [run] = self.send("POST", f"{path}/next", {})["runs"]
        self.send("PUT", f"{path}/runs/{run['id']}/result", {"outputs": _simulate(run)})

    def combined(self, path: str) -> None:
        [run] = self.send("POST", f"{path}/next", {"results": self._results})["runs"]
        self._results = [{"run_id": run["id"], "outputs": _simulate(run)}]

    def batch(self, path: str) -> None:
        runs = self.send("POST", f"{path}/next", {"count": 100})["runs"]
        if len(runs) != 100:
            raise RuntimeError("the experiment ran out of runs")
        results = [{"run_id": run["id"], "outputs": _simulate(run)} for run in runs]
        self.send("POST", f"{path}/results", {"results": results})


def _simulate(run: dict) -> dict:
    return {"y": sum(run["inputs"].values())}


def cycles_per_second(
    port: int, cycle: Callable[[Worker], None], workers: int, cycles: int
) -> float:
    def work(number: int) -> None:
        worker = Worker(port, number)
        for _ in range(cycles // workers):
            cycle(worker)

    started = time.perf_counter()
    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(work, range(workers)))
    return cycles // workers * workers / (time.perf_counter() - started)
