"""The layout of an exported experiment. Later releases must go on reading it."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, Field

from doeservice.engine.core.errors import InputError
from doeservice.engine.core.randomness import MAX_SEED
from doeservice.engine.core.schema import WHOLE, CountOrZero, Options
from doeservice.engine.history import RunStatus
from doeservice.engine.registry import AnyMetamodel
from doeservice.engine.study.factors import Value
from doeservice.experiments.identity import ID_PATTERN
from doeservice.experiments.specification import Specification
from doeservice.store.runs import Event


def _check_year(time: datetime) -> datetime:
    # At the calendar's very ends, a time may have no equivalent in UTC.
    if not 1970 <= time.year < 9999:
        raise InputError("This time must lie in the years 1970 to 9998.")
    return time


_Id = Annotated[str, Field(pattern=ID_PATTERN)]
_Time = Annotated[AwareDatetime, Field(strict=False), AfterValidator(_check_year)]
_Outputs = dict[str, float]


class ArchivedSeries(Options):
    """The values of one output, packed: as a list they would take several times the memory."""

    output: str
    values: str = Field(description="Base64 of little-endian 64-bit floats, with NaN for a gap.")


class ArchivedEvent(Options):
    """A failure of a run, or a correction to it."""

    at: _Time
    event: Event
    lease: CountOrZero | None = None
    worker: str | None = None
    message: str | None = None
    outputs: _Outputs | None = None
    series: list[ArchivedSeries] = []


class ArchivedRun(Options):
    """A run. Its place in the list is its replication."""

    status: RunStatus
    seed: Annotated[int, Field(ge=1, le=MAX_SEED), WHOLE] | None = None
    antithetic: bool = False
    observed: bool = False
    outputs: _Outputs | None = None
    series: list[ArchivedSeries] = []
    error: str | None = None
    infeasible: Annotated[str, Field(min_length=1)] | None = None
    failures: CountOrZero = 0
    worker: str | None = None
    lease: CountOrZero = 0
    leased_at: _Time | None = None
    lease_expires_at: _Time | None = None
    finished_at: _Time | None = None
    history: list[ArchivedEvent] = []


class ArchivedScenario(Options):
    """A scenario. Its place in the list is its number."""

    inputs: dict[str, Value]
    runs: list[ArchivedRun] = Field(min_length=1, fail_fast=True)


class ArchivedMetamodel(Options):
    """A metamodel with the data that it was fitted to."""

    id: _Id
    created_at: _Time
    status: Literal["fitting", "ready", "failed"]
    options: AnyMetamodel
    error: str | None = None
    data: dict[str, Any]
    report: dict[str, Any] | None = None
    parameters: dict[str, Any] | None = None
    diagnostics: dict[str, Any] | None = None


class Archive(Options):
    """A whole experiment. Send it back as it came."""

    format: Literal["doeservice.experiment"]
    version: Literal[1]
    id: _Id
    run_prefix: _Id
    created_at: _Time
    paused: bool
    specification: Specification
    state: dict[str, Any] = Field(description="What the method has saved between its steps.")
    scenarios: list[ArchivedScenario] = Field(fail_fast=True)
    metamodels: list[ArchivedMetamodel] = Field(fail_fast=True)
