"""The options of `failure_probability`."""

from typing import Literal

from doeservice.engine.method import Method


class FailureProbability(Method):
    """Not implemented yet."""

    method: Literal["failure_probability"] = "failure_probability"
