"""What a reverse proxy tells the service about a request. Nothing here grants any access."""

import re

from starlette.datastructures import Headers
from starlette.types import Scope

# One or more plain segments, so that an address built from it cannot lead to another host.
_PREFIX = re.compile(r"(/[\w.~@%:+-]+)+", re.ASCII)
_FORWARDING_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "via")


def with_forwarded_prefix(scope: Scope, headers: Headers) -> Scope:
    """Put back the path prefix that a proxy has removed, as the scope's `root_path`."""
    prefix = headers.get("x-forwarded-prefix", "").rstrip("/")
    if scope.get("root_path") or not _PREFIX.fullmatch(prefix):
        return scope
    return {**scope, "root_path": prefix, "path": prefix + scope["path"]}


def route_path(scope: Scope) -> str:
    """The request's path without any prefix."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


def seems_forwarded(scope: Scope) -> bool:
    # By default nginx adds no header, but it speaks HTTP/1.0, which hardly any client does.
    return scope["http_version"] == "1.0" or any(
        name.startswith(_FORWARDING_HEADERS) for name in Headers(scope=scope)
    )
