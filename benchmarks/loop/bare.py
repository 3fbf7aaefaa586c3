"""The ceiling: a FastAPI route that does one durable UPDATE through the driver, and no more."""

import os
import sqlite3
import threading

import psycopg
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()
_local = threading.local()
# Writers queue here rather than in SQLite's sleep-and-retry, as the service's do.
_sqlite_writers = threading.Lock()


class Body(BaseModel):
    value: float


def connect(url: str):
    if not url.startswith("sqlite"):
        return psycopg.connect(url)
    connection = sqlite3.connect(url.removeprefix("sqlite:///"), timeout=30)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    return connection


def create_table(url: str) -> None:
    with connect(url) as connection:
        connection.execute("CREATE TABLE bare (id INTEGER PRIMARY KEY, value FLOAT)")
        for id in range(8):
            connection.execute(f"INSERT INTO bare VALUES ({id}, 0)")


@app.get("/readyz")
def ready() -> None:
    pass


@app.post("/{id}")
def write(id: int, body: Body) -> Body:
    if not hasattr(_local, "connection"):
        _local.connection = connect(os.environ["DOE_DATABASE_URL"])
    connection = _local.connection
    if isinstance(connection, sqlite3.Connection):
        with _sqlite_writers, connection:
            connection.execute("UPDATE bare SET value = ? WHERE id = ?", (body.value, id))
    else:
        connection.execute("UPDATE bare SET value = %s WHERE id = %s", (body.value, id))
        connection.commit()
    return body


if __name__ == "__main__":
    import sys

    import uvicorn

    uvicorn.run(app, port=int(sys.argv[-1]), access_log=False, http="h11")
