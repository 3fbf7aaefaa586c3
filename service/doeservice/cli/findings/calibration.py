"""The tables of `calibration`."""

from collections.abc import Mapping
from typing import Any


def print_tables(summary: Mapping[str, Any]) -> None:
    pass
