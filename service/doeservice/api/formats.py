"""Answer a table as JSON or as CSV, by `?format=` or the Accept header."""

from typing import Annotated, Any, Literal, Protocol

from fastapi import Depends, Query, Request, Response

from doeservice.experiments.tables import Table

Format = Literal["json", "csv"]

_MEDIA_TYPES: dict[Format, str] = {"json": "application/json", "csv": "text/csv"}

# For a route's `responses`, beside the JSON that its model declares.
ALSO_AS_FILES: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


class Tabular(Protocol):
    def table(self) -> Table: ...

    def model_dump_json(self) -> str: ...


async def _format(
    request: Request,
    format: Annotated[
        Format | None,
        Query(description="Left out, the Accept header decides.", examples=["json"]),
    ] = None,
) -> Format:
    accepted = request.headers.get("accept", "")
    preferred = max(_MEDIA_TYPES, key=lambda each: _preference(accepted, _MEDIA_TYPES[each]))
    return format or preferred


def _preference(accepted: str, media_type: str) -> float:
    for offer in accepted.lower().replace(" ", "").split(","):
        name, *parameters = offer.split(";")
        if name == media_type:
            weight = next((each[2:] for each in parameters if each.startswith("q=")), "1")
            return float(weight) if weight.replace(".", "", 1).isdecimal() else 0
    return 0


FormatWanted = Annotated[Format, Depends(_format)]


def render(answer: Tabular, format: Format) -> bytes:
    return answer.model_dump_json().encode() if format == "json" else answer.table().to_csv()


def respond(content: bytes, format: Format, name: str) -> Response:
    """`name` is for the downloaded file, and never a user's text."""
    headers = {"Vary": "Accept"}
    if format != "json":
        headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[format])
