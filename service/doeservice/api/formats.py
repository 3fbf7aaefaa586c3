"""Answer a table as JSON, CSV or xlsx, by `?format=` or the Accept header."""

import json
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

from fastapi import Depends, Query, Request, Response
from pydantic import BaseModel

from doeservice.api.routing import Call
from doeservice.experiments.context import Context
from doeservice.experiments.paging import Paging
from doeservice.experiments.tables.answers import Download
from doeservice.experiments.workload import estimate_workload, workload
from doeservice.files.writing import XLSX_TYPE

Format = Literal["json", "csv", "xlsx"]

_MEDIA_TYPES: dict[Format, str] = {"json": "application/json", "csv": "text/csv", "xlsx": XLSX_TYPE}
# Proxies refuse answers whose headers pass 4 kB.
_MAX_HEADER_LENGTH = 3_000
_ALL_ROWS = 10**9

FILE_TYPES = {
    "text/csv": {"schema": {"type": "string"}},
    XLSX_TYPE: {"schema": {"type": "string", "format": "binary"}},
}
# For a route's `responses`, beside the JSON that its model declares.
ALSO_AS_FILES: dict[int | str, dict[str, Any]] = {
    200: {
        "content": FILE_TYPES,
        "headers": {
            "Doe-Warnings": {
                "description": "With a file: its `warnings`, as a JSON array.",
                "schema": {"type": "string"},
            },
            "Doe-Next-Cursor": {
                "description": "With a file that `limit` has cut short: its `next_cursor`.",
                "schema": {"type": "string"},
            },
        },
    }
}


class Rendered(NamedTuple):
    content: bytes
    headers: dict[str, str]

    def response(self) -> Response:
        return Response(self.content, headers={"Vary": "Accept", **self.headers})


class OutputFormat(NamedTuple):
    """The format that a request asks for, from its query and its headers."""

    format: Format
    bom: bool
    has_limit: bool

    @property
    def is_file(self) -> bool:
        return self.format != "json"

    def rows(self, paging: Paging) -> Paging:
        """A file has the whole table, unless `limit` is given."""
        return paging if self.has_limit else Paging(_ALL_ROWS, paging.cursor)

    def render(self, download: Download, name: str) -> Rendered:
        """`name` is for the downloaded file, and never a user's text."""
        table, is_csv = download.table, self.format == "csv"
        headers = {
            "Content-Type": "text/csv; charset=utf-8" if is_csv else XLSX_TYPE,
            "Content-Disposition": f'attachment; filename="{name}.{self.format}"',
        }
        if download.warnings:
            headers["Doe-Warnings"] = _as_header(list(dict.fromkeys(download.warnings)))
        if download.next_cursor:
            headers["Doe-Next-Cursor"] = download.next_cursor
        return Rendered(table.to_csv(bom=self.bom) if is_csv else table.to_xlsx(name), headers)


def _as_header(warnings: list[str]) -> str:
    kept = warnings[:20]
    while len(json.dumps(kept)) > _MAX_HEADER_LENGTH:
        kept.pop()
    more = ["The JSON form of this answer has more warnings."] if len(kept) < len(warnings) else []
    return json.dumps(kept + more).replace("\x7f", "\\u007f")


def as_json(answer: BaseModel) -> Rendered:
    return Rendered(answer.model_dump_json().encode(), {"Content-Type": "application/json"})


async def file_response(
    call: Call,
    output: OutputFormat,
    name: str,
    make: Callable[..., Download],
    *arguments: Any,
) -> Response:
    """Answer with the table of ``make(context, caller, *arguments)``."""
    job = (output, name, make, call.caller, *arguments)
    return (await call.service.submit(_as_file, *job)).response()


def _workload_of_file(
    context: Context,
    output: OutputFormat,
    name: str,
    make: Callable[..., Download],
    *arguments: Any,
) -> float:
    return estimate_workload(context, make, *arguments)


@workload(_workload_of_file)
def _as_file(
    context: Context,
    output: OutputFormat,
    name: str,
    make: Callable[..., Download],
    *arguments: Any,
) -> Rendered:
    """One job, so that a large table is written in the process that made it."""
    return output.render(make(context, *arguments), name)


async def _output_format(
    request: Request,
    format: Annotated[
        Format | None,
        Query(
            description=(
                "Left out, the Accept header decides. A file of a list has all its rows, unless "
                "`limit` is given."
            ),
            examples=["json"],
        ),
    ] = None,
    bom: Annotated[
        bool | None,
        Query(
            description=(
                "Start a CSV file that is not all ASCII with the byte-order mark that Excel needs. "
                "Left out, only a browser's download gets it."
            ),
            examples=[True],
        ),
    ] = None,
) -> OutputFormat:
    accepted = request.headers.get("accept", "")
    preferred = max(_MEDIA_TYPES, key=lambda each: _preference(accepted, _MEDIA_TYPES[each]))
    if bom is None:
        bom = request.headers.get("sec-fetch-mode") == "navigate" or "text/html" in accepted
    return OutputFormat(format or preferred, bom, "limit" in request.query_params)


def _preference(accepted: str, media_type: str) -> float:
    for offer in accepted.lower().replace(" ", "").split(","):
        name, *parameters = offer.split(";")
        if name == media_type:
            weight = next((each[2:] for each in parameters if each.startswith("q=")), "1")
            return float(weight) if weight.replace(".", "", 1).isdecimal() else 0
    return 0


FormatParameters = Annotated[OutputFormat, Depends(_output_format)]
