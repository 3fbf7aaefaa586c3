"""The error with which a file is refused, and helpers that word its messages."""

import re
from collections.abc import Callable

_OPTION = re.compile(
    r"`(decimal|separator|encoding|sheet|header_row|rename|steps|factor|drop|type|response|series)"
    r"=([^`]*)`"
)


class FileError(ValueError):
    """A file is unreadable or ambiguous. The message names the location and the remedy.

    It writes an option as `name=value` in backticks, which `with_options_as` can reword.
    """


def with_options_as(spelled: Callable[[str, str], str], message: str) -> str:
    """The message with each option as this user would give it, from its name and value."""
    return _OPTION.sub(lambda option: spelled(option[1], option[2]), message)


def quoted(value: object) -> str:
    """Something from a file, short and safe enough for a message."""
    if isinstance(value, str) and len(value) > 60:
        value = f"{value[:57]}..."
    return repr(value)
