"""The design point logs and exports of ANSYS Workbench."""

import re

from doeservice.files.cells import Row, as_text, looks_like_number, tidy
from doeservice.files.errors import FileError
from doeservice.files.sheet import Sheet

_PARAMETER = re.compile(r"P\d+")
_LEGEND_ENTRY = re.compile(r"(P\d+) - .+")
_INVALIDATION = "invalidated design point results"
_COMMENTS_UNDER_LEGEND = 3


def _is_header(texts: list[str]) -> bool:
    return any(map(_PARAMETER.fullmatch, texts)) and not any(map(looks_like_number, texts))


def _is_comment(texts: list[str]) -> bool:
    return any(text == "#" or text.startswith("# ") for text in texts)


def read_log(sheet: Sheet, top: list[Row]) -> None:
    """If the sheet is such a log, keep the design points that are still valid.

    The log grows with the project. It has a new header whenever the parameters change, and a
    comment whenever the model does. `top` has the rows down to the supposed header. A
    column's description in the comments, such as `P1 - width [mm]`, becomes its alias.
    """
    start = [_texts(row) for row in (*top, *sheet.rows[:_COMMENTS_UNDER_LEGEND])]
    entries = (text for texts in start if _is_comment(texts) for text in texts)
    if not (any(map(_LEGEND_ENTRY.fullmatch, entries)) and any(map(_is_header, start))):
        return
    header: list[str] = []
    legend: dict[str, str] = {}
    points: list[Row] = []
    stale, last_change = 0, 0
    for row in (*top, *sheet.rows):
        texts = _texts(row)
        if _is_comment(texts):
            legend |= {entry[1]: entry[0] for entry in map(_LEGEND_ENTRY.fullmatch, texts) if entry}
            has_changed = _INVALIDATION in " ".join(texts)
        elif _is_header(texts):
            has_changed, header = texts != header, texts
        else:
            has_changed = False
            points += [row] if header else []
        if has_changed and points:
            stale, last_change, points = stale + len(points), row.number, []
    if stale and not points:
        raise FileError(
            f"Row {last_change} says that the ANSYS project has changed, and no design point was "
            "updated after that. If the earlier results still hold, delete the rows from there on."
        )
    if stale:
        sheet.notes.append(
            f"Left out {stale:,} of {stale + len(points):,} design points, which come before the "
            f"change to the ANSYS project in row {last_change}."
        )
    sheet.labels, sheet.rows = header, points
    sheet.aliases = {column: [legend[name]] for column, name in enumerate(header) if name in legend}


def _texts(row: Row) -> list[str]:
    return [tidy(as_text(cell), "NFC") for cell in row.cells]
