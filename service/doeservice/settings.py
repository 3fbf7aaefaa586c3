"""What an operator can set. Each field has an environment variable: `port` is `DOE_PORT`."""

from functools import lru_cache
from ipaddress import ip_address
from typing import Annotated, Literal

from pydantic import Field, field_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from doeservice.engine.core.limits import Limits

MEBIBYTE = 2**20


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="DOE_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    database_url: str = "sqlite:///doe.db"
    workers: int = Field(default=1, ge=1)
    auth: Literal["auto", "keys", "off"] = "auto"
    allowed_hosts: Annotated[list[str], NoDecode] = []
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    database_connections: int = Field(default=10, ge=2)
    slow_jobs: int = Field(default=2, ge=1)
    request_wait_seconds: float = Field(default=25, ge=0)
    idempotency_hours: float = Field(default=48, gt=0)

    max_body_bytes: int = Field(default=64 * MEBIBYTE, ge=1, description="bytes in a request")
    max_import_bytes: int = Field(default=512 * MEBIBYTE, ge=1, description="bytes in an import")
    max_nesting: int = Field(default=32, ge=1, le=128, description="levels of nesting in JSON")
    max_batch: int = Field(default=10_000, ge=1, le=30_000, description="results in a request")
    max_predictions: int = Field(default=100_000, ge=1, description="points in a request")
    max_queued_fits: int = Field(default=100, ge=1, description="unfinished fits in a workspace")
    max_requests_per_second: int = Field(default=2_000, ge=1, description="requests a second")

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_links(cls, value: object) -> object:
        """Kubernetes sets NAME_PORT=tcp://ADDRESS in every pod for each Service, such as `doe`."""
        if isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://")):
            raise PydanticUseDefault
        return value

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split_commas(cls, hosts: object) -> object:
        if isinstance(hosts, str):
            return [host.strip().lower() for host in hosts.split(",") if host.strip()]
        return hosts


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    """Whether a name or address can only ever mean this machine."""
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
