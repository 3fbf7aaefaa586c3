"""The tables of `compare`."""

from collections.abc import Mapping
from typing import Any


def print_tables(summary: Mapping[str, Any]) -> None:
    pass
