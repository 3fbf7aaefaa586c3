"""An experiment: run it, steer it, and read what it has found."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

from doeservice.client.connection import Connection, Json, segment
from doeservice.client.errors import BlockedError, RunError
from doeservice.client.executors import executing
from doeservice.client.functions import FunctionSimulator
from doeservice.client.metamodel import Metamodel
from doeservice.client.runs import Run, WantedOutputs
from doeservice.client.worker.loop import Worker, WorkOptions
from doeservice.client.worker.progress import Progress

RunStatus = Literal["pending", "leased", "completed", "failed", "excluded"]


class Experiment:
    """Keywords are the fields of each request, and answers are as the service gives them."""

    def __init__(
        self, connection: Connection, details: Json, *, names_responses: bool = True
    ) -> None:
        self.id: str = details["id"]
        self.details = details
        """Its specification, and its status and progress as of the last `refresh`."""
        self.path = f"/v1/experiments/{segment(self.id)}"
        self.connection = connection
        self.outputs = WantedOutputs.of(details, are_named=names_responses)

    def __repr__(self) -> str:
        return f"<Experiment {self.id}: {self.details['method']}>"

    @property
    def input_names(self) -> list[str]:
        """The factors, and then the constants."""
        return [*(factor["name"] for factor in self.details["factors"]), *self.details["constants"]]

    def refresh(self) -> Json:
        """Read `details` again, and return them."""
        self.details = self.connection.call("GET", self.path)
        return self.details

    def run(
        self,
        function: Callable[..., Any],
        executor: Executor | None = None,
        *,
        jobs: int | None = None,
        max_runs: int | None = None,
        keep_going: bool = False,
        quiet: bool = False,
        folder: str | Path = WorkOptions.folder,
        lease_seconds: float = WorkOptions.lease_seconds,
        patience: float = WorkOptions.patience,
    ) -> Json:
        """Simulate until the experiment has finished, and return its summary.

        `function` has a parameter for each input, or a first one for the dict of all inputs. If it
        has parameters `seed` and `antithetic`, it gets those too. It returns a number, or numbers
        by name or in order. An exception or NaN is a failed run.

        Runs are made here, `jobs` at a time in threads, or by any `executor`. A function that
        fails everywhere raises `SimulatorError`, unless `keep_going` is set. Results wait in
        `folder` through an outage, and after `patience` seconds of it for the next call.
        """
        simulate = FunctionSimulator.of(function, self.input_names, self.outputs)
        with executing(executor, jobs) as (executor, jobs, uses_processes, abort):
            options = WorkOptions(
                jobs, max_runs, keep_going, lease_seconds, patience, Path(folder), quiet
            )
            self.details = self.connection.call("GET", self.path, patience=patience)
            progress = Progress(self, quiet=quiet)
            worker = Worker(self, simulate, executor, options, progress, abort, uses_processes)
            ending = worker.work()
        self.refresh()
        if ending.status == "blocked":
            raise BlockedError(ending.reason)
        return self.summary()

    def ask(self, count: int = 1, *, wait: bool = True, **options: Any) -> list[Run]:
        """Lease up to `count` runs. With `wait`, no runs means that the experiment has finished."""
        body = {"count": count, "wait_seconds": 25 if wait else 0, **options}
        while True:
            answer = self._post("next", body)
            if answer["status"] == "blocked":
                raise BlockedError(answer["reason"])
            if answer["status"] in ("ready", "finished") or not wait:
                return [Run.from_json(run) for run in answer["runs"]]
            time.sleep(answer["retry_after_seconds"] or 0)

    def tell(self, run: Run, outputs: Any = None, *, error: object = None) -> None:
        """Report a run's outputs, as `run` takes them from a function, or its error.

        Outputs that are missing or not finite raise `ValueError`, and nothing is reported.
        """
        if error is not None:
            result: Json = {"error": str(error) or repr(error), "lease": run.lease}
        else:
            try:
                result = {"outputs": self.outputs.pick(outputs)}
            except RunError as fault:
                raise ValueError(f"{fault} If the run has failed, pass `error`.") from None
        self.connection.call("PUT", f"{self.path}/runs/{segment(run.id)}/result", result)

    def observe(self, observations: Iterable[Mapping[str, Any]]) -> Json:
        """Add runs made elsewhere: `{"inputs", "outputs"}` pairs, flat rows or a data frame."""
        frame: Any = observations
        rows = frame.to_dict("records") if hasattr(frame, "columns") else observations
        return self._post("observations", {"observations": [self._paired(row) for row in rows]})

    def _paired(self, row: Mapping[str, Any]) -> Mapping[str, Any]:
        if isinstance(row.get("inputs"), Mapping):
            return row
        inputs = dict(row)
        outputs = {name: inputs.pop(name) for name in self.outputs.names if name in inputs}
        about_run = (inputs.keys() & {"seed", "antithetic"}).difference(self.input_names)
        others = {name: inputs.pop(name) for name in about_run}
        return {"inputs": inputs, "outputs": outputs, **others}

    def summary(self) -> Json:
        """What the method has found so far, and why it stopped."""
        return self.connection.call("GET", f"{self.path}/summary")

    def runs(self, status: RunStatus | None = None) -> list[Json]:
        return list(self.connection.items(f"{self.path}/runs", {"status": status}))

    def scenarios(self, **options: Any) -> list[Json]:
        """For each scenario and response: the count, estimate, variance and interval."""
        return list(self.connection.items(f"{self.path}/scenarios", options))

    def fit(self, kind: str = "auto", **options: Any) -> Metamodel:
        """Fit a metamodel to the results so far, however long that takes."""
        started = self._post("metamodels", {"kind": kind, **options})
        return Metamodel.when_ready(self.connection, started)

    def metamodels(self) -> list[Json]:
        """Each stored metamodel's id, kind, response and status, the newest first."""
        return list(self.connection.items(f"{self.path}/metamodels"))

    def follow_up(self, **options: Any) -> "Experiment":
        """The next experiment: by default, sequential Kriging on the important factors."""
        created = self._post("follow-ups", options)
        return Experiment(self.connection, created, names_responses=self.outputs.are_named)

    def change(self, **changes: Any) -> None:
        """Rename it, or raise its budget: ``change(design={"max_scenarios": 40})``."""
        self.details = self.connection.call("PATCH", self.path, changes)

    def pause(self) -> None:
        self.change(status="paused")

    def resume(self) -> None:
        self.change(status="running")

    def retry_failed(self) -> int:
        """Have the runs that failed for good handed out again, and count them."""
        failed = self.runs("failed")
        for run in failed:
            self._post(f"runs/{segment(run['id'])}/retry", {})
        return len(failed)

    def _post(self, route: str, body: Json) -> Json:
        return self.connection.call("POST", f"{self.path}/{route}", body)
