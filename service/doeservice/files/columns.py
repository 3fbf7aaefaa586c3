"""A column of a table of runs, as it is examined for its role."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, cast

from doeservice.files import patterns
from doeservice.files.cells import Value, as_text, looks_like_number
from doeservice.files.numbers import CellError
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
        self._sheet, self.position = sheet, position
        self.heading = sheet.label(position)
        # The heading in lower case, without spaces or underscores.
        self.key = key
        self.cells = sheet.cells(position)

    @cached_property
    def numbers(self) -> list[float] | None:
        """None unless the column has a number in every row."""
        if not all(map(looks_like_number, distinct := set(self.cells))):
            return None
        reader = self._sheet.number_readers([self.position])[self.position]
        try:
            known = {cell: cast(float, reader.read(cell)) for cell in distinct}
        except CellError:
            return None
        return [known[cell] for cell in self.cells]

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
