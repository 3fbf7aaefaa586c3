"""Short leases that are renewed, so that a dead worker's runs soon come back."""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from doeservice.client.connection import segment
from doeservice.client.errors import ClientError, ServiceError
from doeservice.client.runs import Run

if TYPE_CHECKING:
    from doeservice.client.experiment import Experiment

# Three renewals in a row may be lost before a lease expires.
_RENEWALS_IN_A_LEASE = 4


class Leases:
    def __init__(self, experiment: "Experiment", seconds: float) -> None:
        self._connection, self._runs = experiment.connection, f"{experiment.path}/runs"
        self._seconds = seconds
        self._host = socket.gethostname()
        self.worker = f"{self._host}:{os.getpid()}:{uuid4().hex[:4]}"
        self._held: dict[str, int] = {}
        self._closing = threading.Event()

    def start_renewing(self) -> None:
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def stop_renewing(self) -> None:
        self._closing.set()

    def add(self, run: Run) -> None:
        self._held[run.id] = run.lease

    def forget(self, run_id: str) -> None:
        self._held.pop(run_id, None)

    def release_own(self, **options: Any) -> None:
        """Give all back. The service is asked which, since its last answer may not have come."""
        self._release(lambda worker: worker == self.worker, options)

    def release_orphans(self) -> None:
        """Give back what killed workers on this machine held, rather than wait for the expiry."""
        self._release(self._has_died, {})

    def _release(self, is_meant: Callable[[str], bool], options: dict[str, Any]) -> None:
        for run in self._connection.items(self._runs, {"status": "leased"}, **options):
            if is_meant(run["worker"] or ""):
                path = f"{self._runs}/{segment(run['id'])}/release"
                self._connection.call("POST", path, {"lease": run["lease"]}, **options)

    def _has_died(self, worker: str) -> bool:
        host, process, *_ = *worker.split(":"), ""
        # On Windows, signal 0 is not a mere question.
        if os.name != "posix" or host != self._host or not process.isdecimal():
            return False
        try:
            os.kill(int(process), 0)
        except (OSError, OverflowError) as error:
            return isinstance(error, ProcessLookupError)
        return False

    def _keep_renewing(self) -> None:
        while not self._closing.wait(self._seconds / _RENEWALS_IN_A_LEASE):
            # An outage is for the main loop to report.
            with suppress(ClientError):
                for run_id, lease in self._held.copy().items():
                    self._renew(run_id, lease)

    def _renew(self, run_id: str, lease: int) -> None:
        path = f"{self._runs}/{segment(run_id)}/renew"
        body = {"lease": lease, "lease_seconds": self._seconds}
        # If another worker has the run by now, it goes on here too: the first result is taken.
        with suppress(ServiceError):
            self._connection.call("POST", path, body, patience=0, timeout=10)
