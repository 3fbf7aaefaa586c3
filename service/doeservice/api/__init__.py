"""The HTTP layer: thin routers over the use cases, with errors, access control and limits.

The entry point is `app.create_app`. A request passes through `middleware`, then through the route
class in `routing`, which calls `auth` and reads the body, and then reaches one of the `routers/`.
`errors` turns exceptions into answers, and `openapi/` builds the OpenAPI document.
"""
