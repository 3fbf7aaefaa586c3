"""What the client raises. The text of each error is a message for the user."""

from collections.abc import Sequence
from typing import Any

_MAX_FIELDS = 10


class ClientError(Exception):
    """The base of the client's errors."""


class UnreachableError(ClientError):
    """The service did not answer, or was unavailable for too long."""


class SimulatorError(ClientError):
    """The simulator cannot be started, or fails whatever its inputs."""


class BlockedError(ClientError):
    """The method cannot go on, as a rule because a run that it needs has failed for good."""


class RunError(ClientError):
    """One run gave no usable outputs."""


class ServiceError(ClientError):
    """The service refused a request. Each of `errors` has a `detail` and a JSON `pointer`."""

    def __init__(self, status: int, detail: str, errors: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(status, detail, errors)
        self.status, self.detail, self.errors = status, detail, list(errors)

    def __str__(self) -> str:
        # `detail` already has the first few fields, each after its place.
        further = [
            f"{error.get('pointer') or error.get('parameter')}: {error['detail']}"
            for position, error in enumerate(self.errors[:_MAX_FIELDS])
            if position >= 3 or error["detail"] not in self.detail
        ]
        if len(self.errors) > _MAX_FIELDS:
            further.append("More fields are at fault.")
        return " ".join([self.detail.removesuffix(" `errors` lists more."), *further])


def printable(text: str, keep: str = "\n\t") -> str:
    """Text with nothing in it that a terminal would act on, but for the characters to `keep`."""
    return "".join(
        char if char.isprintable() or char in keep else repr(char)[1:-1] for char in text
    )
