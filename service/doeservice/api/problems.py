"""Every error as an RFC 9457 problem."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import Field
from starlette.exceptions import HTTPException
from starlette.routing import Match, Route

from doeservice.api.validation import Fault, explain
from doeservice.engine.errors import InputError
from doeservice.engine.schema import Report
from doeservice.experiments.background.processes import ProcessDiedError
from doeservice.experiments.errors import BusyError, ConflictError, NotFoundError
from doeservice.files.errors import FileError
from doeservice.store.database import DatabaseUnavailableError

MEDIA_TYPE = "application/problem+json"

logger = logging.getLogger("doeservice.database")


class FieldError(Report):
    """What is wrong with one field."""

    detail: str
    pointer: str | None = Field(description="A JSON Pointer into the body, as in `/factors/0/low`.")
    parameter: str | None = Field(description="The name of a query parameter.")


class Problem(Report):
    """An error, as RFC 9457 has it. A request that gets a 4xx answer has changed nothing."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and how to mend it.")
    errors: list[FieldError] = []


def problem(
    status: int,
    detail: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    errors = [
        FieldError(detail=fault.message, pointer=fault.pointer, parameter=fault.parameter)
        for fault in faults
    ]
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
    return Response(body.model_dump_json(), status, headers, MEDIA_TYPE)


def outage(error: DatabaseUnavailableError) -> Response:
    logger.warning("the database is unavailable: %s", error)
    detail = (
        "The database is down, full or overloaded. Keep your results and send the same request "
        "again; the service recovers by itself."
    )
    return problem(503, detail, headers={"Retry-After": "2"})


def _refusal(status: int, faults: Sequence[Fault]) -> Response:
    detail = " ".join(fault.sentence for fault in faults[:3])
    if len(faults) > 3:
        detail += " `errors` lists more."
    return problem(status, detail, [fault for fault in faults if fault.pointer or fault.parameter])


def _allowed_methods(request: Request) -> str:
    """Of every route with the request's path. Starlette names only those of the first."""
    methods: set[str] = set()
    for route in request.app.routes:
        if isinstance(route, Route) and route.matches(request.scope)[0] != Match.NONE:
            methods |= route.methods or set()
    # What is left without a route is a static file.
    if "GET" in methods or not methods:
        methods |= {"GET", "HEAD"}
    return ", ".join(sorted(methods))


async def _http_problem(request: Request, error: HTTPException) -> Response:
    detail, path = error.detail, request.scope["path"][:200]
    if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        allowed = _allowed_methods(request)
        detail = f"{path} takes {allowed}, not {request.method[:20]}; see /docs."
        return problem(405, detail, headers={"Allow": allowed})
    if detail == HTTPStatus(error.status_code).phrase:
        detail = f"There is no route {request.method} {path}; see /docs."
    return problem(error.status_code, detail, headers=error.headers)


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        body = request.scope["route"].body_field
        body_type = body and body.field_info.annotation
        return _refusal(422, explain(error.errors(), error.body, body_type))

    @app.exception_handler(FileError)
    @app.exception_handler(InputError)
    async def impossible(_: Request, error: InputError | FileError) -> Response:
        return _refusal(422, [Fault(str(error), getattr(error, "location", ()))])

    @app.exception_handler(ConflictError)
    async def conflict(_: Request, error: ConflictError) -> Response:
        return _refusal(409, [Fault(str(error), error.location)])

    @app.exception_handler(NotFoundError)
    async def not_found(_: Request, error: NotFoundError) -> Response:
        return problem(404, str(error))

    @app.exception_handler(BusyError)
    async def busy(_: Request, error: BusyError) -> Response:
        return problem(429, str(error), headers={"Retry-After": "5"})

    @app.exception_handler(DatabaseUnavailableError)
    async def unavailable(_: Request, error: DatabaseUnavailableError) -> Response:
        return outage(error)

    @app.exception_handler(ProcessDiedError)
    async def died(_: Request, __: ProcessDiedError) -> Response:
        detail = "The process for this computation ended early, perhaps for lack of memory."
        return problem(503, detail, headers={"Retry-After": "5"})

    app.exception_handler(HTTPException)(_http_problem)
