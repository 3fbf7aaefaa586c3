"""A worker's dealings with the service: results out, runs in."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from doeservice.client.connection import Json, segment
from doeservice.client.errors import ServiceError
from doeservice.client.runs import Outputs, Run
from doeservice.client.worker.outbox import Outbox
from doeservice.client.worker.progress import Progress

if TYPE_CHECKING:
    from doeservice.client.experiment import Experiment

_REFUSALS = (409, 413, 422)
# Well beyond a long poll. After that the connection is taken for lost.
_SILENCE_SECONDS = 90
# Seconds. A quicker run is cheaper to repeat after a power cut than to sync every time.
_WORTH_SYNCING = 1


class Parcel(NamedTuple):
    """A result on its way. One that an earlier worker left behind has no `run`."""

    result: Json
    run: Run | None
    file: Path | None = None
    is_trial: bool = False


class Courier:
    """`on_answer` hears of each result once, with the refusal if the service did not take it."""

    def __init__(
        self,
        experiment: "Experiment",
        outbox: Outbox,
        progress: Progress,
        patience: float,
        on_answer: Callable[[Parcel, ServiceError | None], None],
    ) -> None:
        self._experiment, self._outbox, self._progress = experiment, outbox, progress
        self._on_answer = on_answer
        self.options: dict[str, Any] = {
            "patience": patience,
            "on_outage": self._tell_of_outage,
            "timeout": _SILENCE_SECONDS,
        }
        self.waiting = [Parcel(result, None, file) for result, file in outbox.left_behind()]
        self._has_outage = False

    def pack(self, run: Run, outputs: Outputs, seconds: float) -> Parcel:
        """Put outputs on disk. Any thread may call this, even after the worker has ended."""
        result = {"run_id": run.id, "outputs": outputs}
        try:
            return Parcel(result, run, self._outbox.save(result, sync=seconds >= _WORTH_SYNCING))
        except OSError as error:
            self._progress.note_once(
                f"Cannot write to {self._outbox.folder}: {error.strerror}. "
                "Results are in memory only, until the service has them."
            )
            return Parcel(result, run)

    def lease(self, request: Json) -> Json | None:
        """The answer of `next`, sent with the waiting results; None if one of them was refused."""
        return self._send_with("next", request)

    def send(self) -> None:
        while self.waiting:
            self._send_with("results", {})

    def _send_with(self, route: str, request: Json) -> Json | None:
        parcels = list(self.waiting)
        try:
            answer = self._call("POST", route, request | {"results": [p.result for p in parcels]})
        except ServiceError as error:
            if not parcels or error.status not in _REFUSALS:
                raise
            # A batch is all or nothing.
            for parcel in parcels:
                self._send_alone(parcel)
                self.waiting.remove(parcel)
            return None
        del self.waiting[: len(parcels)]
        for parcel in parcels:
            self._settle(parcel, None)
        return answer

    def _send_alone(self, parcel: Parcel) -> None:
        result = dict(parcel.result)
        try:
            self._call("PUT", f"runs/{segment(result.pop('run_id'))}/result", result)
        except ServiceError as error:
            if error.status not in (404, *_REFUSALS):
                raise
            self._set_aside(parcel, error)
            self._settle(parcel, error)
        else:
            self._settle(parcel, None)

    def _set_aside(self, parcel: Parcel, refusal: ServiceError) -> None:
        try:
            kept = f"It is kept in {self._outbox.set_aside(parcel.result, str(refusal))}."
        except OSError:
            kept = f"It was {parcel.result}."
        self._progress.note(f"The service refused a result. {kept} {refusal}")

    def _settle(self, parcel: Parcel, refusal: ServiceError | None) -> None:
        if parcel.file is not None:
            with suppress(OSError):
                parcel.file.unlink()
        self._on_answer(parcel, refusal)

    def _call(self, method: str, route: str, body: Json) -> Json:
        path = f"{self._experiment.path}/{route}"
        answer = self._experiment.connection.call(method, path, body, **self.options)
        if self._has_outage:
            self._progress.note("The service is back.")
            self._has_outage = False
        return answer

    def _tell_of_outage(self, cause: str) -> None:
        if not self._has_outage:
            self._progress.note(f"{cause} Trying again; results are kept meanwhile.")
        self._has_outage = True
