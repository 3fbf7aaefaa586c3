"""Windows' rules for programs, command lines and file names. They can be tested on any system."""

import ntpath
import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path, PureWindowsPath

_BATCH_SUFFIXES = (".bat", ".cmd")
# PATHEXT also lists scripts, such as .js and .py, which only a shell can start.
_PROGRAM_SUFFIXES = (".com", ".exe", *_BATCH_SUFFIXES)
_MAX_LINE_LENGTH, _MAX_BATCH_LINE_LENGTH = 32_766, 8_191
_OTHER_WAYS = "Pass the values in a template, or read them from run.json"

_NEEDS_NO_QUOTES = re.compile(r"[\w.:/\\+-]+")
_DEVICE_NAME = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.I)
_ILLEGAL_IN_NAME = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')


def find_program(program: str, folder: Path, environment: Mapping[str, str]) -> Path | None:
    """Look in `folder` and then along PATH, with the suffixes in PATHEXT, as cmd.exe does."""
    listed = (environment.get("PATHEXT") or ";".join(_PROGRAM_SUFFIXES)).lower().split(";")
    names = [program + suffix for suffix in listed if suffix in _PROGRAM_SUFFIXES]
    if program.lower().endswith(_PROGRAM_SUFFIXES):
        names.insert(0, program)
    folders = [folder]
    if not ntpath.dirname(program):
        folders += [folder / entry.strip('"') for entry in environment.get("PATH", "").split(";")]
    # Unlike Path.is_file, os.path.isfile takes text of any length.
    return next(filter(os.path.isfile, (each / name for each in folders for name in names)), None)


def command_line(arguments: Sequence[str], environment: Mapping[str, str]) -> str:
    """The line from which the program gets these very arguments, or else a ValueError."""
    # Windows ignores dots and spaces at the end of a name.
    if arguments[0].rstrip(". ").lower().endswith(_BATCH_SUFFIXES):
        line, limit = _batch_line(arguments, environment), _MAX_BATCH_LINE_LENGTH
    else:
        line, limit = subprocess.list2cmdline(arguments), _MAX_LINE_LENGTH
    if len(line) > limit:
        raise ValueError(
            f"its command line has {len(line):,} characters, and Windows allows {limit:,}. "
            f"{_OTHER_WAYS}"
        )
    return line


def is_valid_path(relative_path: str) -> bool:
    """Whether Windows would make an ordinary file of exactly this name."""
    parts = PureWindowsPath(relative_path).parts
    return not any(_DEVICE_NAME.fullmatch(part) or _ILLEGAL_IN_NAME.search(part) for part in parts)


def _batch_line(arguments: Sequence[str], environment: Mapping[str, str]) -> str:
    """A batch file is run by cmd.exe, which would take an unquoted & or > as its own syntax."""
    for argument in arguments:
        # Quotes do not protect these: cmd.exe replaces %NAME% even inside them.
        if re.search(r'["%\r\n]', argument):
            raise ValueError(
                f"cmd.exe would change the argument {argument!r}, since a batch file cannot be "
                f"given a double quote, a percent sign or a line break. {_OTHER_WAYS}"
            )
    shell = ntpath.join(environment.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    # /d skips the AutoRun commands, /v:off keeps ! as text, and /s strips only the outer quotes.
    return f'"{shell}" /d /v:off /s /c "{" ".join(map(_quoted_for_batch, arguments))}"'


def _quoted_for_batch(argument: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(argument):
        return argument
    # A program that the batch file passes this on to would read \" as a literal quote.
    final_backslashes = argument[len(argument.rstrip("\\")) :]
    return f'"{argument}{final_backslashes}"'
