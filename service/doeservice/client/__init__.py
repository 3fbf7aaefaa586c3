"""The Python client, and the runner behind `doe run`. They speak HTTP only."""

from doeservice.client.client import Client
from doeservice.client.errors import (
    BlockedError,
    ClientError,
    ServiceError,
    SimulatorError,
    UnreachableError,
)
from doeservice.client.experiment import Experiment
from doeservice.client.metamodel import Metamodel
from doeservice.client.runs import Run

__all__ = [
    "BlockedError",
    "Client",
    "ClientError",
    "Experiment",
    "Metamodel",
    "Run",
    "ServiceError",
    "SimulatorError",
    "UnreachableError",
]
