"""What a worker needs to know of the experiment that it works for."""

from typing import Protocol

from doeservice.client.connection import Connection, Json


class RemoteExperiment(Protocol):
    """An experiment at a service. `client.Experiment` is one."""

    id: str
    path: str
    details: Json
    connection: Connection


def has_precision_target(details: Json) -> bool:
    replication = details["replication"] or {}
    return bool(replication.get("relative_precision") or replication.get("absolute_precision"))


def is_sequential(details: Json) -> bool:
    """Whether the service chooses further runs from the results so far."""
    return "max_scenarios" in details["design"] or has_precision_target(details)
