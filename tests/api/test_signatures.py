"""What is read from a route's signature agrees with what FastAPI makes of it."""

from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute

from doeservice.api.app import create_app
from doeservice.api.signatures import body_type, query_names


def test_every_route_has_the_parameters_and_the_body_that_fastapi_finds():
    # New routes, because some are left out of the document or have parts declared by hand.
    routes = [
        APIRoute(f"/{index}{route.path}", route.endpoint, methods=["POST"], response_model=None)
        for index, route in enumerate(create_app().routes)
        if isinstance(route, APIRoute)
    ]
    paths = get_openapi(title="routes", version="1", routes=routes)["paths"]
    assert len(paths) > 50
    for route in routes:
        operation = paths[route.path]["post"]
        expected = {parameter["name"] for parameter in operation.get("parameters", [])}
        assert query_names(route.endpoint) == expected, route.name
        assert (body_type(route.endpoint) is not None) == ("requestBody" in operation), route.name
