"""The options of `calibration`."""

from typing import Literal

from doeservice.engine.method import Method


class Calibration(Method):
    """Not implemented yet."""

    method: Literal["calibration"] = "calibration"
