"""How uvicorn is set up wherever it serves the application."""

from typing import Any

from doeservice import logs
from doeservice.settings import Settings


def uvicorn_options(settings: Settings) -> dict[str, Any]:
    return {
        # The default parser, httptools, drops the body of a request that offers a protocol
        # upgrade, as Java's HttpClient and `curl --http2` do. h11 reads it and stays on HTTP/1.1.
        "http": "h11",
        "ws": "none",
        "log_config": logs.configuration(settings),
        "access_log": False,
        "server_header": False,
        "proxy_headers": False,
        # Longer than clients and proxies keep a connection, so that they close it first.
        "timeout_keep_alive": 75,
    }
