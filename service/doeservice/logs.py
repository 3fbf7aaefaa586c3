"""Logs on standard error: one JSON object a line, or plain lines on a terminal."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from doeservice.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802 (the base's name)
        # JSON quoting keeps line breaks and terminal codes in a user's path harmless.
        fields = (f"{name}={json.dumps(value)}" for name, value in _fields(record).items())
        time = self.formatTime(record, "%H:%M:%S")
        return " ".join([time, record.levelname.lower(), record.message, *fields])


class UpgradeWarningFilter(logging.Filter):
    """uvicorn warns whenever it declines a protocol upgrade, which for Java is every request."""

    def filter(self, record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith(("Unsupported upgrade", "No supported WebSocket"))


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    fields = {**getattr(record, "fields", {}), "request_id": request_id.get()}
    return {name: value for name, value in fields.items() if value is not None}


def configuration(settings: Settings) -> dict[str, Any]:
    """For `logging.config.dictConfig`, which uvicorn calls in each of its processes."""
    is_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    formatter = "TextFormatter" if is_text else "JsonFormatter"
    handler = {"class": "logging.StreamHandler", "formatter": "chosen", "filters": ["upgrades"]}
    level = {"level": settings.log_level.upper()}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"chosen": {"()": f"{__name__}.{formatter}"}},
        "filters": {"upgrades": {"()": f"{__name__}.UpgradeWarningFilter"}},
        "handlers": {"stderr": handler},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {"doeservice": level, "uvicorn": level},
    }
