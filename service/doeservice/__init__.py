"""Design of experiments as a REST service, for expensive simulations.

The entry points are `Client` for Python programs, `cli.main.main` for the `doe` command, and
`api.app.create_app` for an ASGI server.
"""

from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from doeservice.client import Client, Infeasible

__all__ = ["Client", "Infeasible", "__version__"]

__version__ = version("doeservice")


def __getattr__(name: str) -> object:
    # Imported on first use, so that the server and `doe --help` start sooner.
    if name in ("Client", "Infeasible"):
        from doeservice import client

        return getattr(client, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
