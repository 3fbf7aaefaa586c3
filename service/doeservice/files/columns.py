"""A column of a table of runs, as it is examined for its role."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from math import isfinite
from typing import Literal, NamedTuple, TypeAlias

from doeservice.files import patterns
from doeservice.files.cells import Value, as_text, looks_like_number
from doeservice.files.numbers import readings
from doeservice.files.sheet import Role, Sheet

Certainty: TypeAlias = Literal["certain", "likely", "doubtful"]

_NUMBERED_NAME = re.compile(r"(\D+)\d+")


class Verdict(NamedTuple):
    role: Role
    # Worded to follow "it".
    reason: str
    certainty: Certainty = "likely"


FACTOR = Verdict("factor", "varies like an input")


class Column:
    def __init__(self, sheet: Sheet, position: int, key: str) -> None:
        self.position = position
        self.heading = sheet.label(position)
        # The heading in lower case, without spaces or underscores.
        self.key = key
        self.cells = sheet.cells(position)

    @cached_property
    def numbers(self) -> list[float] | None:
        """None unless the column has a number in every row."""
        if not self.cells or not looks_like_number(self.cells[0]):
            return None
        # A pattern needs no more than this. Cells are read with care once their roles are known.
        texts = list(map(as_text, self.cells))
        with suppress(ValueError):
            numbers = list(map(float, texts))
            return numbers if all(map(isfinite, numbers)) else None
        fitting = list(map(readings, texts))
        for mark in ("comma", "point"):
            if all(mark in each for each in fitting):
                numbers = [float(each[mark]) for each in fitting]
                return numbers if all(map(isfinite, numbers)) else None
        return None

    @cached_property
    def values(self) -> Sequence[Value]:
        return self.numbers or [as_text(cell).strip() for cell in self.cells]

    @cached_property
    def levels(self) -> set[Value]:
        return set(self.values)

    @cached_property
    def is_planned(self) -> bool:
        if self.numbers is None:
            return not any(map(looks_like_number, self.levels))
        return patterns.is_planned(self.numbers)

    @property
    def varies(self) -> bool:
        return len(self.levels) > 1

    @property
    def is_unique(self) -> bool:
        return len(self.levels) == len(self.cells)

    @cached_property
    def stem(self) -> str | None:
        """`y` for `y2`."""
        numbered = _NUMBERED_NAME.fullmatch(self.key)
        return numbered[1] if numbered else None
