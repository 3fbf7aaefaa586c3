"""Take a table as a request's body, on a path that also takes JSON."""

import re
from email.message import Message
from typing import Annotated, Any

from fastapi import HTTPException
from pydantic import BaseModel, BeforeValidator, Field
from starlette.datastructures import Headers
from starlette.routing import Match
from starlette.types import Scope

from doeservice.api.bodies import require_json
from doeservice.api.formats import FILE_TYPES
from doeservice.api.routing import Call, GuardedRoute
from doeservice.engine.core.schema import Probability
from doeservice.experiments.tables.reading import Upload
from doeservice.files.errors import FileError
from doeservice.files.options import SIGNS, DecimalMark, ReadingOptions, Separator

_FORM = "application/x-www-form-urlencoded"
# What curl, browsers and operating systems call a table. The bytes tell what it really is.
_TABLE_TYPE = re.compile(
    rf"|text/.+|multipart/form-data|{_FORM}|(application|binary)/"
    r"(x-)?(csv|octet-stream|zip(-compressed)?|.*(excel|spreadsheet|xls).*|ns-proxy-autoconfig)"
)
_BY_NAME = BeforeValidator(lambda text: SIGNS.get(text, text) if isinstance(text, str) else text)


class TableQuery(BaseModel):
    """How to read a table. An option that is left out is worked out from the file."""

    decimal: Annotated[DecimalMark | None, _BY_NAME] = Field(
        default=None, description="For a table: its decimal mark.", examples=["comma"]
    )
    separator: Annotated[Separator | None, _BY_NAME] = Field(
        default=None, description="For a table: what separates its cells.", examples=["semicolon"]
    )
    encoding: str | None = Field(
        default=None,
        description="For a table without a byte-order mark: its encoding.",
        examples=["cp1252"],
    )
    sheet: str | None = Field(
        default=None, description="For a workbook: the sheet to read.", examples=["runs"]
    )
    header_row: Annotated[int, Field(ge=1, le=10**6)] | None = Field(
        default=None, description="For a table: the row with the columns' names.", examples=[3]
    )
    rename: list[str] = Field(
        default=[],
        max_length=1_000,
        description="For a table: `HEADING=NAME` reads a column as that name, `HEADING=` drops it.",
        examples=[["Waiting time=wait"]],
    )
    steps: str | None = Field(
        default=None,
        description="For a table with several rows for each run: the column of steps or times.",
        examples=["day"],
    )

    def upload(self, call: Call) -> Upload:
        declared = Message()
        declared["content-type"] = call.headers.get("content-type", "")
        content = call.content
        if re.match(rb'\s*\{\s*["}]', content[:1_000]):
            require_json(declared.get_content_type())
        if declared.get_content_type() == "multipart/form-data":
            content = _only_file(content, declared.get_boundary() or "")
        elif declared.get_content_type() == _FORM and not re.search(rb"[\r\n]", content):
            raise HTTPException(
                415,
                "The body is a single line. Send a table with curl's --data-binary, since -d "
                "drops its line ends.",
            )
        encoding = self.encoding or _deliberate_charset(declared.get_content_charset())
        options = ReadingOptions(
            self.decimal,
            encoding,
            self.separator,
            self.sheet,
            self.header_row,
            tuple(self.rename),
            self.steps,
        )
        return Upload(content, options)


class PointsQuery(TableQuery):
    confidence: Probability = Field(
        default=0.95, description="For a table: the level of the intervals.", examples=[0.95]
    )


class ValidationQuery(TableQuery):
    tolerance: Annotated[float, Field(gt=0, le=10)] | None = Field(
        default=None, description="For a table: the JSON body's `tolerance`.", examples=[0.1]
    )
    alpha: Probability = Field(
        default=0.05, description="For a table: the JSON body's `alpha`.", examples=[0.05]
    )


def refuse_in_query(call: Call, *names: str) -> None:
    """For a JSON route, whose answer would otherwise not be what the query has asked for."""
    for name in names:
        if name in call.query_params:
            detail = f"`{name}` in the query is for a table. With JSON, put it in the body."
            raise HTTPException(422, detail)


def _deliberate_charset(charset: str | None) -> str | None:
    """Libraries add UTF-8 or Latin-1 by default, whatever the file is in."""
    return None if charset in ("utf-8", "utf8", "iso-8859-1", "us-ascii") else charset


def _only_file(form: bytes, boundary: str) -> bytes:
    parts = (b"\r\n" + form).split(b"\r\n--" + boundary.encode(errors="replace"), 3)
    if len(parts) != 3 or not parts[2].startswith(b"--"):
        raise FileError("A form must hold one file and no other field; options go in the query.")
    return parts[1].partition(b"\r\n\r\n")[2]


class TableRoute(GuardedRoute):
    """Stands before the JSON route of the same path, and takes only requests that have a table."""

    takes_json = False

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        match, found = super().matches(scope)
        return (match, found) if match == Match.FULL and _has_table(scope) else (Match.NONE, {})


def _has_table(scope: Scope) -> bool:
    headers = Headers(scope=scope)
    media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
    has_body = headers.get("content-length", "0") != "0" or "transfer-encoding" in headers
    # Without a body, only a request that announces a file has an empty one.
    is_file = has_body or media_type not in ("", _FORM, "text/plain")
    return is_file and _TABLE_TYPE.fullmatch(media_type) is not None


def or_table(extra: dict[str, Any], query: type[TableQuery] = TableQuery) -> dict[str, Any]:
    """A JSON route's `openapi_extra`, with what the `TableRoute` of its path takes."""
    parameters = []
    for name, schema in query.model_json_schema()["properties"].items():
        del schema["title"]
        parameter = {"name": name, "in": "query", "required": False, "schema": schema}
        parameters.append(parameter | {"description": schema["description"]})
    return extra | {
        "parameters": [*extra.get("parameters", []), *parameters],
        "requestBody": {"content": FILE_TYPES},
    }
