"""Read a request's body within the limits, before anything large is built from it."""

import gzip
import json
import re
import sys
import zlib
from io import BytesIO
from typing import Any

import numpy as np
from anyio import to_thread
from fastapi import HTTPException, Request
from pydantic_core import from_json
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect

from doeservice.engine.core.errors import InputError
from doeservice.settings import MEBIBYTE, Settings

# Validating a list costs far more than parsing it, so lengths are checked first.
_LIST_LIMITS = {
    "factors": "max_factors",
    "responses": "max_responses",
    "observations": "max_runs",
    "scenarios": "max_runs",
    "results": "max_batch",
    "real": "max_runs",
    "simulated": "max_runs",
    "points": "max_predictions",
}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
# Some clients put their character set into Content-Encoding, and compress nothing.
_NO_COMPRESSION = re.compile(r"|identity|none|utf-?\d+|(us-)?ascii|iso-8859-\d+")


async def read_bytes(request: Request, settings: Settings, limit: str) -> bytes:
    """The whole body, decompressed. The setting `limit` bounds its size before and after that."""
    try:
        body = await _receive(request, settings, limit)
        if body and _is_gzip(request.headers):
            return await to_thread.run_sync(_decompress, body, settings, limit)
    except InputError as error:
        raise HTTPException(413, str(error)) from None
    return body


async def _receive(request: Request, settings: Settings, limit: str) -> bytes:
    settings.check(limit, _content_length(request.headers))
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            size += len(chunk)
            settings.check(limit, size)
            chunks.append(chunk)
    except ClientDisconnect:
        raise HTTPException(400, "The connection closed before the body had arrived.") from None
    _require_whole_body(request.headers, size)
    if "upgrade" in request.headers:
        # uvicorn stops reading the socket after such a request, until it is asked again. A long
        # poll would then miss that its client has gone, and lease a run to nobody.
        await request.is_disconnected()
    return b"".join(chunks)


def _content_length(headers: Headers) -> int:
    declared = headers.get("content-length", "")
    return int(declared[:30]) if declared.isdecimal() else 0


def _require_whole_body(headers: Headers, size: int) -> None:
    """A lost body must not pass for an empty one, which many routes answer with 200."""
    # httptools drops the body of a request that offers an upgrade, and reports a normal end.
    may_be_dropped = size == 0 and "upgrade" in headers and "httptools" in sys.modules
    is_chunked = "transfer-encoding" in headers
    is_lost = may_be_dropped if is_chunked else size < _content_length(headers)
    if not is_lost:
        return
    detail = "The request announced a body that did not reach the service, so nothing was stored."
    if may_be_dropped:
        remedy = (
            "uvicorn's httptools parser drops the body of a request with an Upgrade header. Start "
            "the service with `doe serve` or `uvicorn --http h11`, or have the client use HTTP/1.1."
        )
    else:
        remedy = "Send it again, and check any proxy on the way."
    raise HTTPException(400, f"{detail} {remedy}")


def _is_gzip(headers: Headers) -> bool:
    declared = ",".join(headers.getlist("content-encoding"))
    names = (name.strip() for name in declared.lower().split(","))
    codings = [name for name in names if not _NO_COMPRESSION.fullmatch(name)]
    if codings not in ([], ["gzip"], ["x-gzip"]):
        detail = f"The Content-Encoding {declared[:80]!r} is not supported. Use gzip, or none."
        raise HTTPException(415, detail, {"Accept-Encoding": "gzip"})
    return bool(codings)


def _decompress(body: bytes, settings: Settings, limit: str) -> bytes:
    content = BytesIO()
    try:
        with gzip.GzipFile(fileobj=BytesIO(body)) as file:
            while piece := file.read(MEBIBYTE):
                settings.check(limit, content.tell() + len(piece))
                content.write(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise HTTPException(
            400,
            f"The body is not valid gzip: {error}. Send it whole (with curl, by --data-binary), "
            "or leave out Content-Encoding if it is not compressed.",
        ) from None
    return content.getvalue()


def require_json(content_type: str) -> None:
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type != "application/json" and not (
        media_type.startswith("application/") and media_type.endswith("+json")
    ):
        raise HTTPException(415, "Send JSON with the header 'Content-Type: application/json'.")


def parse_json(body: bytes, settings: Settings) -> Any:
    try:
        # Windows tools like to save JSON as UTF-16, or with a byte-order mark.
        if (encoding := json.detect_encoding(body)) != "utf-8":
            body = body.decode(encoding).encode()
        if body.count(b"[") + body.count(b"{") > settings.max_nesting:
            settings.check("max_nesting", _nesting(body))
        # NaN gets through here so that validation can say which field has it.
        parsed = from_json(body, allow_inf_nan=True)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The body is not valid JSON in UTF-8: {error}.") from None
    if isinstance(parsed, dict):
        for field in parsed.keys() & _LIST_LIMITS.keys():
            if isinstance(parsed[field], list):
                settings.check(_LIST_LIMITS[field], len(parsed[field]), (field,))
    return parsed


def _nesting(body: bytes) -> int:
    """The depth of the brackets that are not inside strings."""
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    symbols = np.frombuffer(marks.replace(b'""', b""), dtype=np.uint8)
    is_quote = symbols == ord('"')
    brackets = symbols[~(np.logical_xor.accumulate(is_quote) | is_quote)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int((2 * opens.astype(np.int8) - 1).cumsum(dtype=np.int32).max(initial=0))
