"""Keep an executor busy with an experiment's runs until none are left."""

import os
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Literal, NamedTuple

from doeservice.client.connection import segment
from doeservice.client.errors import (
    ClientError,
    RunError,
    ServiceError,
    SimulatorError,
    UnreachableError,
)
from doeservice.client.runs import Outputs, Run
from doeservice.client.worker.courier import Courier, Parcel
from doeservice.client.worker.doubt import Doubt, Failure
from doeservice.client.worker.leases import Leases
from doeservice.client.worker.outbox import Outbox
from doeservice.client.worker.progress import Progress

if TYPE_CHECKING:
    from doeservice.client.experiment import Experiment

# On Windows, Ctrl-C does not interrupt a socket that waits for an answer.
_LONG_POLL_SECONDS = 1 if os.name == "nt" else 25
# Short, because on Windows Ctrl-C takes effect only when a wait has ended.
_PAUSE_SECONDS = 1
# Whoever has pressed Ctrl-C does not want to sit out an outage.
_WHEN_LEAVING = {"patience": 1, "timeout": 5}


@dataclass(frozen=True)
class WorkOptions:
    jobs: int = 1
    max_runs: int | None = None
    keep_going: bool = False
    lease_seconds: float = 60
    patience: float = 3600
    folder: Path = Path("doe-runs")
    quiet: bool = False


class Ending(NamedTuple):
    """Why a worker has stopped. The status is `running` if it has done its `max_runs`."""

    status: Literal["finished", "blocked", "running"]
    reason: str | None = None


@dataclass(eq=False)
class _Task:
    run: Run
    is_trial: bool = False
    is_control: bool = False
    began: float = field(default_factory=time.monotonic)
    # None for a control that has succeeded.
    outcome: Parcel | BaseException | None = None


class Worker:
    """Only the calling thread decides anything, so Ctrl-C ends whichever request is under way.

    `simulate` raises `RunError` for a failed run. `abort` ends the simulations that are running.
    """

    def __init__(
        self,
        experiment: "Experiment",
        simulate: Callable[[Run], Outputs],
        executor: Executor,
        options: WorkOptions,
        progress: Progress,
        abort: Callable[[], None] = lambda: None,
    ) -> None:
        self._experiment, self._simulate, self._executor = experiment, simulate, executor
        self._options, self._progress, self._abort = options, progress, abort
        self._outbox = Outbox(folder_of(experiment.id, options.folder))
        self._leases = Leases(experiment, options.lease_seconds)
        self._doubt = Doubt(experiment, is_enabled=not options.keep_going)
        self._courier = Courier(
            experiment, self._outbox, self._progress, options.patience, self._on_answer
        )
        self._running: dict[str, tuple[_Task, Future[Outputs]]] = {}
        self._ended: SimpleQueue[_Task] = SimpleQueue()
        self._leased_count = 0

    def work(self) -> Ending:
        with self._progress:
            self._leases.start_renewing()
            try:
                return self._work_until_ending()
            except BaseException:
                self._leave_early()
                raise
            finally:
                self._leases.stop_renewing()
                self._outbox.tidy()

    def _work_until_ending(self) -> Ending:
        try:
            self._courier.send()
            self._leases.release_orphans()
            while (ending := self._step()) is None:
                pass
        except (ServiceError, UnreachableError) as error:
            # The service's trouble must not cost runs that have been going for hours.
            is_deleted = isinstance(error, ServiceError) and error.status == 404
            if self._running and not is_deleted:
                self._progress.note(f"{error} Stopping once the runs under way have ended.")
                while self._running:
                    self._collect(_PAUSE_SECONDS)
            raise
        return ending

    def _step(self) -> Ending | None:
        self._collect()
        if self._doubt.is_due:
            self._hold_trials()
            return None
        count = self._options.jobs - len(self._running)
        if self._options.max_runs is not None:
            count = min(count, self._options.max_runs - self._leased_count)
        if count > 0:
            return self._lease(count)
        self._courier.send()
        return self._wait_or_end(Ending("running"))

    def _lease(self, count: int) -> Ending | None:
        # A long poll would keep the results of runs under way from being reported.
        is_idle = not (self._running or self._doubt.holds_failures)
        answer = self._courier.lease(
            {
                "count": count,
                "lease_seconds": self._options.lease_seconds,
                "worker": self._leases.worker,
                "wait_seconds": _LONG_POLL_SECONDS if is_idle else 0,
            }
        )
        if answer is None:
            return None
        runs = [Run.from_json(run) for run in answer["runs"]]
        for run in runs:
            self._leases.add(run)
        for run in runs:
            self._take_up(run)
        if answer["status"] == "paused":
            self._progress.note_once("The experiment is paused. Waiting for it to be resumed.")
            self._collect(_PAUSE_SECONDS)
        elif answer["status"] == "waiting":
            self._wait_or_end(None)
        elif answer["status"] != "ready":
            return self._wait_or_end(Ending(answer["status"], answer["reason"]))
        return None

    def _wait_or_end(self, ending: Ending | None) -> Ending | None:
        """With no run to be had: see to what is still open here, and only then end."""
        if self._courier.waiting:
            return None
        if self._doubt.holds_failures and not self._running:
            self._doubt.begin_trials()
        elif self._running or ending is None:
            self._collect(_PAUSE_SECONDS)
        else:
            return ending
        return None

    def _take_up(self, run: Run) -> None:
        if run.id in self._running:
            # It began as a trial, or its lease expired in an outage.
            task, _ = self._running[run.id]
            task.run, task.is_trial = run, False
        else:
            self._leased_count += 1
            self._start(_Task(run))

    def _start(self, task: _Task) -> None:
        try:
            future = self._executor.submit(self._simulate, task.run)
        except Exception as error:
            raise SimulatorError(f"The executor takes no runs: {error}") from error
        self._running[task.run.id] = task, future
        future.add_done_callback(partial(self._on_done, task))

    def _on_done(self, task: _Task, future: Future[Outputs]) -> None:
        """On the executor's thread, so that a result is on disk however busy the loop is."""
        try:
            outputs = future.result()
        except BaseException as error:
            task.outcome = error
        else:
            if not task.is_control:
                seconds = time.monotonic() - task.began
                task.outcome = self._courier.pack(task.run, outputs, seconds)
        self._ended.put(task)

    def _collect(self, seconds: float = 0) -> None:
        """Take in the runs that have ended, after waiting up to `seconds` for the first."""
        while True:
            try:
                task = self._ended.get(timeout=seconds)
            except Empty:
                return
            seconds = 0
            del self._running[task.run.id]
            if task.outcome is None:
                self._report(self._doubt.succeeded(task.run))
                if not task.is_trial:
                    # The control's run was redone and leased meanwhile, so its outputs are wanted.
                    self._start(_Task(task.run))
            elif isinstance(task.outcome, Parcel):
                self._courier.waiting.append(task.outcome._replace(is_trial=task.is_trial))
            elif isinstance(task.outcome, BrokenExecutor):
                raise SimulatorError(f"The executor has broken down: {task.outcome}")
            elif not task.is_trial:
                self._on_failure(Failure(task.run, _message_of(task.outcome)))

    def _on_failure(self, failure: Failure) -> None:
        self._progress.failed(failure)
        self._report(self._doubt.failed(failure))

    def _report(self, failures: list[Failure]) -> None:
        for run, message in failures:
            # A file's name in a message may hold bytes that are not Unicode.
            error = message.encode(errors="replace").decode()
            result = {"run_id": run.id, "error": error, "lease": run.lease}
            self._courier.waiting.append(Parcel(result, run))

    def _on_answer(self, parcel: Parcel, refusal: ServiceError | None) -> None:
        run, outputs = parcel.run, parcel.result.get("outputs")
        if run is None:
            return
        if outputs is not None and refusal is not None and refusal.status == 422:
            if not parcel.is_trial:
                self._on_failure(Failure(run, f"The outputs {outputs} were refused. {refusal}"))
            return
        self._leases.forget(run.id)
        if outputs is not None:
            self._progress.completed()
            self._report(self._doubt.succeeded(run))

    def _hold_trials(self) -> None:
        self._courier.send()
        if not self._doubt.is_due:
            return
        trials = self._doubt.begin_trials()
        if not trials and not self._running:
            self._doubt.restore_streak()
            raise SimulatorError(self._doubt.verdict())
        while trials and len(self._running) < self._options.jobs:
            if trials[0].run.id in self._running:
                break
            run, is_control = trials.popleft()
            self._start(_Task(run, is_trial=True, is_control=is_control))
        self._collect(_PAUSE_SECONDS)

    def _leave_early(self) -> None:
        """Keep what has finished and give the rest back. A run that is cut short has not failed."""
        self._abort()
        for _, future in self._running.values():
            future.cancel()
        while not self._ended.empty():
            if isinstance(outcome := self._ended.get().outcome, Parcel):
                self._courier.waiting.append(outcome)
        self._courier.options = _WHEN_LEAVING
        try:
            self._courier.send()
            self._leases.release_own(**_WHEN_LEAVING)
        except ClientError:
            if unsent := sum(parcel.file is not None for parcel in self._courier.waiting):
                self._progress.note(
                    f"Results not yet sent: {unsent}. They are kept in {self._outbox.folder}, "
                    "and the next start sends them."
                )


def folder_of(experiment_id: str, folder: Path) -> Path:
    return folder.absolute() / segment(experiment_id)


def _message_of(error: BaseException) -> str:
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
