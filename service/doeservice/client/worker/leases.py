"""Short leases that are renewed, so that a dead worker's runs soon come back."""

import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any
from uuid import uuid4

from doeservice.client.connection import segment
from doeservice.client.errors import ClientError, ServiceError, UnreachableError
from doeservice.client.runs import Run
from doeservice.client.worker.remote import RemoteExperiment

# Three renewals in a row may be lost before a lease expires.
_RENEWALS_IN_A_LEASE = 4
_MAX_PAGE_SIZE = 1000


class Leases:
    def __init__(self, experiment: RemoteExperiment, seconds: float) -> None:
        self._connection, self._runs = experiment.connection, f"{experiment.path}/runs"
        self._seconds = seconds
        self._host, self._namespace = socket.gethostname(), _pid_namespace()
        self.worker = f"{self._host}:{os.getpid()}:{uuid4().hex[:8]}:{self._namespace}"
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

    def count_pending(self, limit: int) -> int:
        """How many runs, up to `limit`, can be leased without the method planning any."""
        query = {"status": "pending", "limit": min(limit, _MAX_PAGE_SIZE)}
        try:
            return len(self._connection.call("GET", self._runs, params=query, patience=0)["items"])
        except UnreachableError:
            # The next request to lease or report will wait the outage out.
            return 0

    def release(self, run: Run) -> None:
        self.forget(run.id)
        # The lease may have expired, and the run may be another worker's by now.
        with suppress(ServiceError):
            self._post_release(run.id, run.lease, {})

    def release_own(self, **options: Any) -> None:
        """Give all back. The service is asked which, since its last answer may not have come."""
        self._release(lambda worker: worker == self.worker, options)

    def release_orphans(self) -> None:
        """Give back what killed workers on this machine held, rather than wait for the expiry."""
        self._release(self._has_died, {})

    def _release(self, is_selected: Callable[[str], bool], options: dict[str, Any]) -> None:
        for run in self._connection.items(self._runs, {"status": "leased"}, **options):
            if is_selected(run["worker"] or ""):
                self._post_release(run["id"], run["lease"], options)

    def _post_release(self, run_id: str, lease: int, options: dict[str, Any]) -> None:
        path = f"{self._runs}/{segment(run_id)}/release"
        self._connection.call("POST", path, {"lease": lease}, **options)

    def _has_died(self, worker: str) -> bool:
        """Whether that is certain. A process id means nothing outside its own namespace."""
        host, process, _, namespace, *_ = *worker.split(":"), "", "", ""
        # On Windows, signal 0 is not a mere question.
        if os.name != "posix" or not process.isdecimal():
            return False
        if (host, namespace) != (self._host, self._namespace):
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


def _pid_namespace() -> str:
    """A label that is equal for workers that see the same process ids. Containers do not."""
    if sys.platform != "linux":
        return "host"
    try:
        # The number of a namespace is unique only within one running kernel.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        namespace = Path("/proc/self/ns/pid").readlink()
    except OSError:
        return uuid4().hex[:12]
    return sha256(f"{boot}{namespace}".encode()).hexdigest()[:12]
