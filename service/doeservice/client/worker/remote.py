"""What a worker needs to know of the experiment that it works for."""

from typing import Protocol

from doeservice.client.connection import Connection, Json


class RemoteExperiment(Protocol):
    """An experiment at a service. `client.Experiment` is one."""

    id: str
    path: str
    details: Json
    connection: Connection


def is_sequential(details: Json) -> bool:
    """Whether the service chooses further runs from the results so far."""
    # An older service does not say, and taking care costs only time.
    return bool(details.get("sequential", True))
