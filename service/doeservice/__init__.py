"""Design of experiments as a REST service, for expensive simulations."""

from importlib.metadata import version

__version__ = version("doeservice")
