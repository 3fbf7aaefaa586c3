"""What is particular to PostgreSQL: URLs with several hosts, session settings and encodings."""

import codecs
import json
import os
import re
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from sqlalchemy import URL, Engine, event, make_url

from doeservice.store.errors import DatabaseSetupError

if TYPE_CHECKING:
    import psycopg

_CONNECTION_DEFAULTS = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10}

_SESSION = (
    # A replica that freezes in a transaction must not hold its locks for ever.
    "SET idle_in_transaction_session_timeout = '60s'",
    # Every query has an index. A plan prepared while the tables were small must use it too.
    "SET enable_seqscan = off",
    "SET enable_bitmapscan = off",
    "SET jit = off",
    # Never acknowledge what is not on disk, but keep a stronger setting such as remote_apply.
    "SELECT set_config('synchronous_commit', 'on', false)"
    " WHERE current_setting('synchronous_commit') = 'off'",
)

_URL_PARTS = re.compile(
    r"(?P<start>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<end>.*)", re.DOTALL
)
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^]]+)]|(?P<name>[^:]+))(?::(?P<port>\d+))?")
_JSON_ESCAPES = "doeservice.json_escapes"


def parse_url(text: str) -> URL:
    """Also reads libpq's ``host1:5432,host2:5432``, which SQLAlchemy takes only in the query."""
    parts = _URL_PARTS.fullmatch(text)
    if not parts or "," not in parts["hosts"]:
        return make_url(text).set(drivername="postgresql+psycopg")
    hosts, ports = [], []
    for address in parts["hosts"].split(","):
        if not (found := _HOST_AND_PORT.fullmatch(address)):
            raise ValueError("not a host and a port")
        hosts.append(unquote(found["ipv6"] or found["name"]))
        ports.append(found["port"] or os.environ.get("PGPORT", "5432"))
    url = make_url(parts["start"] + parts["end"]).set(drivername="postgresql+psycopg")
    return url.update_query_dict({"host": ",".join(hosts), "port": ",".join(ports)})


def hosts_of(url: URL) -> str | None:
    """The URL's host, or its hosts with commas between them."""
    return ",".join(url.normalized_query.get("host", ())) or url.host


def configure(engine: Engine, lock_wait_seconds: int) -> None:
    @event.listens_for(engine, "do_connect")
    def add_options(_: Any, __: Any, ___: Any, options: dict[str, Any]) -> None:
        # The driver must not begin transactions by itself: `Database` says how each one begins.
        options.update(_CONNECTION_DEFAULTS | options, autocommit=True, client_encoding="UTF8")
        # A single host may be read-only for a while, and can then still answer reads.
        hosts = options.get("host") or os.environ.get("PGHOST", "")
        if "," in hosts and "PGTARGETSESSIONATTRS" not in os.environ:
            options.setdefault("target_session_attrs", "read-write")

    @event.listens_for(engine, "connect")
    def set_up_session(connection: "psycopg.Connection[Any]", _: object) -> None:
        connection.execute("; ".join((*_SESSION, f"SET lock_timeout = '{lock_wait_seconds}s'")))
        encoding = connection.info.parameter_status("server_encoding")
        # SQL_ASCII converts nothing, so it gives back the UTF-8 that it was given.
        if encoding not in ("UTF8", "SQL_ASCII"):
            _use_narrow_encoding(connection, encoding)


def _use_narrow_encoding(connection: "psycopg.Connection[Any]", encoding: str | None) -> None:
    """Users' text is stored as JSON, so an escape can stand for any character that is lacking."""
    import psycopg
    from psycopg.adapt import Dumper

    try:
        connection.execute("SELECT set_config('client_encoding', %s, false)", [encoding])
        codec = connection.info.encoding
    except psycopg.NotSupportedError:
        raise DatabaseSetupError(
            f"The database has the encoding {encoding}, which Python cannot write. "
            "Make one with CREATE DATABASE doe ENCODING 'UTF8' TEMPLATE template0."
        ) from None

    class EscapingDumper(Dumper):
        def dump(self, text: str) -> bytes:
            return text.encode(codec, _JSON_ESCAPES)

    connection.adapters.register_dumper(str, EscapingDumper)


def _escape_as_json(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


codecs.register_error(_JSON_ESCAPES, _escape_as_json)
