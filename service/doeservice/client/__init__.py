"""The Python client, and the runner behind `doe run`. They speak HTTP only.

`Client` is the entry point. It gives `Experiment` objects, which give `Metamodel` objects. The
keywords of their methods are the fields of the HTTP request, and they return the service's answer
as plain dicts; `types` describes both for editors. The subpackage `worker` leases, simulates and
reports runs, and `commands` makes a program in any language a simulator.

Examples
--------
The examples of all classes and methods continue from this one.

>>> from doeservice import Client
>>> doe = Client()
>>> study = {
...     "factors": [{"name": "speed", "low": 0, "high": 4}],
...     "responses": [{"name": "cost"}],
...     "design": {"method": "full_factorial", "levels": 5},
... }
>>> def simulate(speed):
...     return 3 + (speed - 1) ** 2
>>> experiment = doe.create(study)
>>> summary = experiment.run(simulate, quiet=True)
>>> model = experiment.fit("polynomial", terms="quadratic")
"""

from doeservice.client.client import Client
from doeservice.client.errors import (
    BlockedError,
    ClientError,
    Infeasible,
    ServiceError,
    SimulatorError,
    UnreachableError,
)
from doeservice.client.experiment import Experiment
from doeservice.client.frames import to_frame
from doeservice.client.metamodel import Metamodel
from doeservice.client.runs import Run

__all__ = [
    "BlockedError",
    "Client",
    "ClientError",
    "Experiment",
    "Infeasible",
    "Metamodel",
    "Run",
    "ServiceError",
    "SimulatorError",
    "UnreachableError",
    "to_frame",
]
