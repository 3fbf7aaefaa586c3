"""Read a request's body within the limits, before anything large is built from it."""

import json
from typing import Any

import numpy as np
from fastapi import HTTPException, Request
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

from doeservice.engine.errors import InputError
from doeservice.settings import Settings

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


async def read_bytes(request: Request, settings: Settings, limit: str) -> bytes:
    declared = request.headers.get("content-length", "")
    chunks, size = [], 0
    try:
        if declared.isdecimal():
            settings.check(limit, int(declared[:30]))
        async for chunk in request.stream():
            size += len(chunk)
            settings.check(limit, size)
            chunks.append(chunk)
    except InputError as error:
        raise HTTPException(413, str(error)) from None
    except ClientDisconnect:
        raise HTTPException(400, "The connection closed before the body had arrived.") from None
    return b"".join(chunks)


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
