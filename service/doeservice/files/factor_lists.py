"""Short ways to list many factors in a study file: shared ranges, or a table of its own."""

import re
from pathlib import Path
from typing import Any

from doeservice.files.cells import as_text, folded, is_empty, tidy
from doeservice.files.errors import FileError, quoted
from doeservice.files.names import some
from doeservice.files.options import ReadingOptions
from doeservice.files.tables import read_table
from doeservice.files.text import read_file

_MOST_NAMES = 100_000
_RANGE = re.compile(r"\{(\d{1,9})\.\.(\d{1,9})\}")
_NUMBERS = ("low", "high")
_WORDS = ("type", "scale", "sign")
_FOR_PEOPLE = ("description", "unit", "units", "note", "notes", "comment", "comments")
_OPTION = re.compile(r"`(decimal|separator|encoding|sheet|header_row)=([^`]*)`")


def expand_factors(factors: Any, folder: Path) -> Any:
    """The factors as the service takes them. What is wrong in other ways is for it to explain."""
    if isinstance(factors, str):
        factors = {"file": factors}
    if isinstance(factors, dict) and isinstance(factors.get("file"), str):
        options = {name: value for name, value in factors.items() if name != "file"}
        return _read_factors(folder / factors["file"], options)
    if not isinstance(factors, list):
        return factors
    expanded: list[Any] = []
    for entry in factors:
        if isinstance(entry, dict) and "names" in entry and "name" not in entry:
            shared = {field: value for field, value in entry.items() if field != "names"}
            listed = entry["names"] if isinstance(entry["names"], list) else [entry["names"]]
            for pattern in listed:
                names = _names(pattern, room=_MOST_NAMES - len(expanded))
                expanded += [{"name": name, **shared} for name in names]
        else:
            expanded.append(entry)
    return expanded


def _names(pattern: Any, room: int) -> list[Any]:
    """x{1..3} stands for x1, x2 and x3, and x{01..10} keeps the zeros."""
    if not isinstance(pattern, str) or not (found := _RANGE.search(pattern)):
        return [pattern]
    before, after = pattern[: found.start()], pattern[found.end() :]
    numbers = range(int(found[1]), int(found[2]) + 1)
    if not numbers or _RANGE.search(after):
        raise FileError(f"{quoted(pattern)} must have one rising range, as in x{{1..20}}.")
    if len(numbers) > room:
        raise FileError(f"With {quoted(pattern)} there are more than {_MOST_NAMES:,} factors.")
    return [f"{before}{number:0{len(found[1])}}{after}" for number in numbers]


def _read_factors(path: Path, options: dict[str, Any]) -> list[dict[str, Any]]:
    content = read_file(path)
    try:
        return _factors_in_table(content, _reading_options(options))
    except FileError as error:
        message = _OPTION.sub(r"`factors: {file: …, \1: \2}`", str(error))
        raise FileError(f"in {path.name}: {message}") from None


def _reading_options(options: dict[str, Any]) -> ReadingOptions:
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(ReadingOptions).validate_python(options, extra="forbid")
    except ValidationError as error:
        first = error.errors()[0]
        raise FileError(f"The option {quoted(first['loc'][0])} is wrong. {first['msg']}.") from None


def _factors_in_table(content: bytes, options: ReadingOptions) -> list[dict[str, Any]]:
    fields = ("name", *_NUMBERS, *_WORDS, "levels")
    sheet = read_table(content, fields, options)
    columns = sheet.columns(["name"], fields[1:])
    # A misspelt `sign` that was passed over would spoil a screening without a word.
    unknown = [each for each in sheet.ignored(columns.values()) if folded(each) not in _FOR_PEOPLE]
    if unknown:
        raise FileError(
            f"The column {some(unknown)} means nothing here. The columns are "
            f"{', '.join(fields)}; and unit, description and notes are passed over."
        )
    readers = sheet.number_readers(columns[field] for field in _NUMBERS if field in columns)
    factors = []
    for row in sheet.rows:
        factor: dict[str, Any] = {}
        for field, column in columns.items():
            cell = row.cells[column]
            if is_empty(cell):
                continue
            if field in _NUMBERS:
                with sheet.reading(row, column):
                    factor[field] = readers[column].read(cell)
            elif field in _WORDS:
                factor[field] = re.sub("[−–]", "-", tidy(as_text(cell)).lower())
            elif field == "levels":
                factor[field] = [level.strip() for level in as_text(cell).split("|")]
            else:
                factor[field] = as_text(cell).strip()
        if not factor.get("name"):
            raise sheet.error(row, columns["name"], "has no name")
        factors.append(factor)
    return factors
