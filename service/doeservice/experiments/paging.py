"""Lists come in pages. A cursor is the key of the last item on the page before."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.schema import Report

Item = TypeVar("Item")

MAX_PAGE_ITEMS = 10_000
# Pages and leases hold fewer items than were asked for when the items are very wide.
MAX_VALUES_PER_ANSWER = 1_000_000


class Page(Report, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Pass it as `cursor`. Null on the last page.")


@dataclass(frozen=True)
class Paging:
    limit: int = 100
    cursor: str | None = None

    @property
    def key(self) -> int | None:
        if self.cursor is None:
            return None
        if not (self.cursor.isascii() and self.cursor.isdigit() and len(self.cursor) <= 18):
            raise InputError("That cursor is not valid; use the next_cursor of the page before.")
        return int(self.cursor)


def capped_count(wanted: int, values_per_item: int) -> int:
    """The number of items to send, which is less than `wanted` if they hold many values."""
    return max(1, min(wanted, MAX_VALUES_PER_ANSWER // values_per_item))


def split_page(
    rows: Sequence[Item], limit: int, key: Callable[[Item], int]
) -> tuple[Sequence[Item], str | None]:
    """A page and its cursor, from up to `limit` + 1 rows."""
    return rows[:limit], str(key(rows[limit - 1])) if len(rows) > limit else None
