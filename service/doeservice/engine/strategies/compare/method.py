"""The options of `compare`."""

from typing import Literal

from doeservice.engine.method import Method


class Compare(Method):
    """Not implemented yet."""

    method: Literal["compare"] = "compare"
