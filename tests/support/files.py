"""Tables as tests write and read them, without the package's own code."""

import csv
import io

import openpyxl


def workbook(*sheets, **titled):
    """Each sheet is a list of rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in {**{f"S{n}": each for n, each in enumerate(sheets, 1)}, **titled}.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_csv(rows, separator=","):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue().encode()


def rows_of(content):
    if content.startswith(b"PK"):
        return [list(row) for row in openpyxl.load_workbook(io.BytesIO(content)).active.values]
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


def write_like(format, rows):
    return workbook(rows) if format == "xlsx" else as_csv(rows)
