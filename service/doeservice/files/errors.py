"""The one way in which a file is refused."""


class FileError(ValueError):
    """A file is unreadable or ambiguous. The message names the place and the mend.

    It writes an option as `name=value` in backticks, which a command line can turn into its flag.
    """


def quoted(value: object) -> str:
    """Something from a file, short and safe enough for a message."""
    if isinstance(value, str) and len(value) > 60:
        value = f"{value[:57]}..."
    return repr(value)
