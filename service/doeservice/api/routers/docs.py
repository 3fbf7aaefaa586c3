"""Swagger UI. All its addresses are relative, so that a proxy may put it under any prefix."""

from fastapi import Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.routing import APIRoute

from doeservice.api.routing import json_response, new_router

STATIC_FOLDER = "static-offline-docs"

open_router = new_router("service", APIRoute)
open_router.include_in_schema = False


@open_router.get("/docs")
async def show_docs(request: Request) -> Response:
    return get_swagger_ui_html(
        openapi_url="docs/openapi.json",
        title=f"{request.app.title} - Swagger UI",
        swagger_js_url=f"{STATIC_FOLDER}/swagger-ui-bundle.js",
        swagger_css_url=f"{STATIC_FOLDER}/swagger-ui.css",
        swagger_favicon_url=f"{STATIC_FOLDER}/favicon.png",
        # Swagger UI would otherwise send the document's address to a public validator.
        swagger_ui_parameters={"validatorUrl": None},
    )


@open_router.get("/docs/openapi.json")
async def get_docs_document(request: Request) -> Response:
    """The document with a relative server, which generators could not use in a saved copy."""
    return json_response(request.app.openapi() | {"servers": [{"url": ".."}]})
