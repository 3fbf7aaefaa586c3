"""What a worker needs to know of the experiment that it works for."""

from collections.abc import Mapping
from typing import Any, Protocol

from doeservice.client.connection import Connection


class RemoteExperiment(Protocol):
    """An experiment at a service. `client.Experiment` is one."""

    id: str
    path: str
    connection: Connection

    @property
    def details(self) -> Mapping[str, Any]: ...


def is_sequential(details: Mapping[str, Any]) -> bool:
    """Whether the service chooses further runs from the results so far."""
    # An older service does not say, and taking care costs only time.
    return bool(details.get("sequential", True))
