"""Tables for spreadsheets and scripts."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from doeservice.engine.factors import Value

# A spreadsheet takes text that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Iterable[Sequence[Value | None]]

    def to_csv(self) -> bytes:
        """RFC 4180 in UTF-8, with every digit that a number needs to read back the same."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_cell, self.headings))
        writer.writerows(map(_cell, row) for row in self.rows)
        return text.getvalue().encode()


def _cell(value: Value | None) -> Value | None:
    if isinstance(value, bool):
        return "true" if value else "false"
    # Apostrophes that were there already get one more, so that a reader can always drop one.
    if isinstance(value, str) and value.lstrip("' ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
