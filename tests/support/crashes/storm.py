"""Kill servers with SIGKILL again and again while workers use them, and see what is left."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import cycle, islice
from random import Random
from typing import NamedTuple

from doeservice.experiments.status import needs_plan
from doeservice.store import experiments, queue
from doeservice.store.database import Database
from tests.support.api import Experiment
from tests.support.crashes.ledger import Ledger, audit
from tests.support.crashes.worker import Worker
from tests.support.databases import scratch_database
from tests.support.server import Server


class Deployment(NamedTuple):
    backend: str
    replicas: int = 1
    flags: tuple = ()


DEPLOYMENTS = {
    "sqlite": Deployment("sqlite"),
    "sqlite-two-processes": Deployment("sqlite", flags=("--workers", "2")),
    "postgresql-two-replicas": Deployment("postgresql", replicas=2),
}
_MOMENTS = ("planning", "working", "planning", "working", "starting")


@dataclass
class Outcome:
    ledger: Ledger = field(default_factory=Ledger)
    stored: dict = field(default_factory=dict)
    kills: Counter = field(default_factory=Counter)

    @property
    def faults(self):
        return audit(self.ledger, self.stored)


def run_storm(deployment, subjects, folder, *, kills, seed, workers=32, seconds=180):
    """The workers are shared out among the subjects, which they repeat while the kills last.

    After the last kill they have `seconds` to finish. The seed fixes each worker's choices and
    the killer's, but not how their steps interleave.
    """
    outcome, calm, out_of_time = Outcome(), threading.Event(), threading.Event()
    with ExitStack() as stack:
        url = stack.enter_context(scratch_database(deployment.backend, folder))
        servers = [Server(url, folder, *deployment.flags) for _ in range(deployment.replicas)]
        for server in servers:
            stack.callback(server.kill)
        _start_together(servers)
        database = Database(url)
        stack.callback(database.close)

        threads = stack.enter_context(ThreadPoolExecutor(workers))
        stack.callback(out_of_time.set)
        ports, jobs = [server.port for server in servers], []
        for number, label in enumerate(islice(cycle(subjects), workers)):
            name = f"worker-{number}"
            worker = Worker(name, ports, outcome.ledger, Random(f"{seed} {name}"), out_of_time)
            jobs.append(threads.submit(worker.work, label, subjects[label], calm))

        killer = _Killer(servers, database, outcome, Random(seed))
        for moment in islice(cycle(_MOMENTS), kills):
            killer.strike(moment)
        calm.set()
        wait(jobs, timeout=seconds)
        out_of_time.set()
        for job in jobs:
            job.result()
        _take_stock(servers, subjects, outcome)
    return outcome


def _start_together(servers):
    """On an empty database, they race to migrate it."""
    for server in servers:
        server.launch()
    for server in servers:
        server.wait_until_ready()


class _Killer:
    def __init__(self, servers, database, outcome, rng):
        self._servers, self._database, self._outcome, self._rng = servers, database, outcome, rng

    def strike(self, moment):
        results = self._outcome.ledger.results
        enough = len(results) + self._rng.randint(20, 80)
        _comes_true(lambda: len(results) >= enough, seconds=10)
        if moment == "planning" and not _comes_true(self._is_planning, seconds=5):
            moment = "working"

        victims = self._rng.sample(self._servers, self._rng.randint(1, len(self._servers)))
        if moment == "starting":
            self._kill(victims, "working")
            for server in victims:
                server.launch()
            time.sleep(self._rng.uniform(0.5, 2))
        self._kill(victims, moment)
        _start_together(victims)

    def _kill(self, victims, moment):
        for server in victims:
            server.kill()
            self._outcome.kills[moment] += 1

    def _is_planning(self):
        """Whether a plan is under way in a child process, or due with no run left to lease."""
        with self._database.read() as connection:
            return any(
                row.planning_until > row.now
                or (needs_plan(row, demand=1) and not queue.count_free(connection, row.pk, 1))
                for row in experiments.newest_first(connection, "default", None, 10)
            )


def _comes_true(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _take_stock(servers, subjects, outcome):
    ledger = outcome.ledger
    had_errors = {run_id for run_id, _ in ledger.errors}
    with servers[0].client() as http:
        for (label, number), path in ledger.experiments.items():
            if http.get(path).status_code == 404:
                ledger.surprises.append(f"{label} {number} is gone")
                continue
            experiment = Experiment(http, {"id": path.rpartition("/")[2]})
            runs, summary = experiment.runs(), experiment.get("/summary")
            for run in runs:
                has_history = run["id"] in had_errors
                outcome.stored[run["id"]] = (
                    experiment.get(f"/runs/{run['id']}") if has_history else run
                )
            if summary["status"] != "finished" or not subjects[label].is_right(summary):
                ledger.surprises.append(f"{label} {number} ended with {summary}")
            progress = experiment.get()["progress"]
            if not progress["completed"] == progress["runs"] == len(runs):
                ledger.surprises.append(f"{label} {number} has {len(runs)} runs, not {progress}")
    # Work in the background answers no request, so its failures show only here.
    for server in servers:
        lines = server.log.read_text().splitlines()
        ledger.surprises += [line for line in lines if '"level": "error"' in line]
