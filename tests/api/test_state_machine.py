"""Any sequence of requests leaves the service as a few lines of Python say that it should."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import update
from starlette.testclient import TestClient

from doeservice.api.app import create_app
from doeservice.settings import Settings
from doeservice.store import runs, tables
from tests.support.api import Api

STATUSES = ("pending", "leased", "completed", "failed", "excluded")
CORRECTIONS = {
    "retry": ("retried", ["failed"]),
    "redo": ("redone", ["completed", "failed", "excluded"]),
    "exclude": ("excluded", ["completed", "failed"]),
    "include": ("included", ["excluded"]),
}

RUNS = st.integers(0, 2)
# The run's latest lease, or the one before it.
LEASE_AGES = st.sampled_from([0, 0, 1])
VALUES = st.sampled_from([1.0, 0.1 + 0.2, 5e-324, -1.7976931348623157e308])


@dataclass
class Run:
    """The manual's account of a run."""

    id: str
    scenario: int
    inputs: dict
    seed: int
    status: str = "pending"
    lease: int = 0
    # Still true when the lease has expired, until it ends in some other way.
    is_held: bool = False
    failures: int = 0
    outputs: dict | None = None
    history: list = field(default_factory=list)

    @property
    def is_open(self):
        return self.status in ("pending", "leased")

    def lease_of_age(self, age):
        return max(self.lease - age, 1)

    def takes(self, outputs):
        return self.outputs in (None, outputs)

    def complete(self, outputs):
        self.outputs, self.is_held = outputs, False
        self.status = "excluded" if self.status == "excluded" else "completed"

    def fail(self, lease, message, max_retries):
        if (event := ("failed", lease, message, None)) in self.history:
            return
        self.history.append(event)
        if lease == self.lease and self.is_open:
            self.failures, self.is_held = self.failures + 1, False
            self.status = "failed" if self.failures > max_retries else "pending"

    def correct(self, event):
        set_aside = self.outputs if event in ("redone", "excluded") else None
        self.history.append((event, None, None, set_aside))
        if event == "excluded":
            self.status = "excluded"
        elif event == "included":
            self.status = "completed" if self.outputs else "failed"
        else:
            self.status, self.outputs, self.failures = "pending", None, 0


class Restartable:
    """Each start has new connections, caches and jobs, as a new process would."""

    def __init__(self, database_url):
        self._app = create_app(Settings(database_url=database_url))
        self._running = ExitStack()

    def restart(self):
        self.stop()
        client = TestClient(self._app, base_url="http://localhost")
        self.api = Api(self._running.enter_context(client))

    def stop(self):
        self._running.close()


class Loop(RuleBasedStateMachine):
    def __init__(self, service):
        super().__init__()
        self.service, self.is_paused, self.answered = service, False, []

    @initialize(max_retries=st.integers(0, 1))
    def create(self, max_retries):
        self.experiment = self.service.api.create_fixed(3, max_retries=max_retries)
        self.max_retries = max_retries
        self.runs = [
            Run(run["id"], run["scenario"], run["inputs"], run["seed"])
            for run in self.experiment.runs()
        ]

    @rule(count=st.integers(1, 3), results=st.lists(st.tuples(RUNS, VALUES), max_size=1))
    def lease(self, count, results):
        body, is_taken = self._expect_results(results)
        body["count"] = count
        headers = {"Idempotency-Key": f"{self.experiment.path} {len(self.answered)}"}
        answer = self.experiment.post("/next", body, 200 if is_taken else 409, headers=headers)
        if not is_taken:
            return
        self.answered.append((body, headers, answer))
        free = [run for run in self.runs if run.status == "pending" and not self.is_paused][:count]
        for run in free:
            run.status, run.is_held, run.lease = "leased", True, run.lease + 1
        fields = ("id", "inputs", "seed", "lease")
        assert [[run[name] for name in fields] for run in answer["runs"]] == [
            [getattr(run, name) for name in fields] for run in free
        ]
        otherwise = "waiting" if self._status() == "running" else self._status()
        assert answer["status"] == ("ready" if free else otherwise)

    @precondition(lambda self: self.answered)
    @rule(data=st.data())
    def repeat_a_lease_request(self, data):
        body, headers, first = self.answered[data.draw(st.integers(0, len(self.answered) - 1))]
        assert self.experiment.post("/next", body, headers=headers) == first

    @rule(index=RUNS, age=LEASE_AGES)
    def renew(self, index, age):
        run = self.runs[index]
        lease = run.lease_of_age(age)
        holds = run.is_held and lease == run.lease
        self.experiment.post(f"/runs/{run.id}/renew", {"lease": lease}, 200 if holds else 409)
        if holds:
            run.status = "leased"

    @rule(index=RUNS, age=LEASE_AGES)
    def release(self, index, age):
        run = self.runs[index]
        lease = run.lease_of_age(age)
        if run.is_held and lease == run.lease:
            run.status, run.is_held = "pending", False
        receipt = self.experiment.post(f"/runs/{run.id}/release", {"lease": lease})
        assert receipt["status"] == run.status

    @precondition(lambda self: any(run.status == "leased" for run in self.runs))
    @rule(data=st.data())
    def expire(self, data):
        leased = [index for index, run in enumerate(self.runs) if run.status == "leased"]
        run = self.runs[data.draw(st.sampled_from(leased))]
        run.status = "pending"
        statement = update(tables.runs).where(
            tables.runs.c.status == "leased",
            tables.runs.c.position == runs.position(run.scenario, 1),
        )
        with self.service.api.database.write() as connection:
            connection.execute(statement.values(lease_expires_at=1))

    @rule(index=RUNS, value=VALUES)
    def report(self, index, value):
        _, is_taken = self._expect_results([(index, value)])
        run = self.runs[index]
        receipt = self.experiment.report(vars(run), 200 if is_taken else 409, outputs={"y": value})
        assert not is_taken or receipt["status"] == run.status

    @rule(results=st.lists(st.tuples(RUNS, VALUES), min_size=2, max_size=3))
    def report_a_batch(self, results):
        body, is_taken = self._expect_results(results)
        self.experiment.post("/results", body, 200 if is_taken else 409)

    @rule(index=RUNS, age=st.none() | LEASE_AGES, message=st.sampled_from("ab"))
    def fail(self, index, age, message):
        run = self.runs[index]
        if age is None and run.outputs:
            self.experiment.report(vars(run), 409, error=message)
            return
        lease = None if age is None else run.lease_of_age(age)
        run.fail(lease or run.lease, message, self.max_retries)
        receipt = self.experiment.report(vars(run), error=message, lease=lease)
        assert receipt["status"] == run.status

    @rule(index=RUNS, action=st.sampled_from(list(CORRECTIONS)))
    def correct(self, index, action):
        run, (event, allowed_from) = self.runs[index], CORRECTIONS[action]
        is_allowed = run.status in allowed_from
        self.experiment.post(f"/runs/{run.id}/{action}", None, 200 if is_allowed else 409)
        if is_allowed:
            run.correct(event)

    @rule()
    def pause_or_resume(self):
        self.is_paused = not self.is_paused
        self.experiment.change({"status": "paused" if self.is_paused else "running"})

    @rule()
    def restart(self):
        self.service.restart()
        self.experiment.http = self.service.api.http

    @invariant()
    def runs_and_counters_are_as_modelled(self):
        stored = self.experiment.runs()
        fields = ("id", "inputs", "seed", "status", "lease", "failures", "outputs")
        assert [[run[name] for name in fields] for run in stored] == [
            [getattr(run, name) for name in fields] for run in self.runs
        ]
        experiment, counts = self.experiment.get(), Counter(run["status"] for run in stored)
        by_status = {status: counts[status] for status in STATUSES}
        assert experiment["progress"] == {"scenarios": 3, "runs": 3, "infeasible": 0, **by_status}
        assert experiment["status"] == self._status()

    def teardown(self):
        """Whatever has happened, nothing is forgotten and the experiment can still finish."""
        if not hasattr(self, "experiment"):
            return
        fields = ("event", "lease", "message", "outputs")
        for run in self.runs:
            history = self.experiment.get(f"/runs/{run.id}")["history"]
            assert [tuple(event[name] for name in fields) for event in history] == run.history
        self.service.api.expire_leases()
        self.experiment.change({"status": "running"})
        assert self.experiment.finish(lambda run: {"y": 1}, count=3)["status"] == "finished"

    def _expect_results(self, results):
        """A body with these results, and whether it will be taken: all of it, or nothing."""
        results = [(self.runs[index], {"y": value}) for index, value in results]
        first = {run.id: outputs for run, outputs in reversed(results)}
        is_taken = all(run.takes(outputs) and outputs == first[run.id] for run, outputs in results)
        if is_taken:
            for run, outputs in results:
                run.complete(outputs)
        body = {"results": [{"run_id": run.id, "outputs": outputs} for run, outputs in results]}
        return body, is_taken

    def _status(self):
        if self.is_paused:
            return "paused"
        return "running" if any(run.is_open for run in self.runs) else "finished"


def test_the_service_follows_the_model(database_url, effort):
    service = Restartable(database_url)
    service.restart()
    try:
        run_state_machine_as_test(
            lambda: Loop(service),
            settings=settings(max_examples=4 * effort, stateful_step_count=30),
        )
    finally:
        service.stop()
