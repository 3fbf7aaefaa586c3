"""Design of experiments as a REST service, for expensive simulations."""

from importlib.metadata import version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from doeservice.client import Client

__all__ = ["Client", "__version__"]

__version__ = version("doeservice")


def __getattr__(name: str) -> object:
    # On first use, so that the server and `doe --help` do not pay for it.
    if name == "Client":
        from doeservice.client import Client

        return Client
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
