"""The options for reading a table whose format cannot be detected."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DecimalMark: TypeAlias = Literal["point", "comma"]
Separator: TypeAlias = Literal["comma", "semicolon", "tab", "bar", "space"]

# Some of these may also be given as the sign itself.
SIGNS = {".": "point", ",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}


@dataclass(frozen=True)
class ReadingOptions:
    """Whatever is left out is worked out from the file, or asked for if that cannot be done."""

    decimal: DecimalMark | None = None
    encoding: str | None = None
    separator: Separator | None = None
    sheet: str | None = None
    header_row: int | None = None
    # Each is HEADING=NAME. With no name, the column is ignored.
    rename: tuple[str, ...] = ()
    # The column of steps or times, in a table that has several rows for each run.
    steps: str | None = None
