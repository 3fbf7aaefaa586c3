"""What a screening saves between its steps. Scenarios are known by their keys."""

from typing import Literal

from pydantic import BaseModel

from doeservice.engine.core.schema import PlainData


class Check(BaseModel):
    """Groups of scenarios that differ only in the factors that are not `held`."""

    index: int
    held: list[int]
    # The number of groups with results that it takes.
    size: int
    groups: list[list[str]] = []
    # By response, the largest change that was traced without finding one factor behind it.
    tolerated: dict[int, float] = {}
    is_finished: bool = False


class Halving(BaseModel):
    """Two scenarios whose outputs differ, while the factors in which they differ are narrowed."""

    response: int
    ends: list[str]
    # The change with which it began, and the least that one factor must cause to be important.
    first_change: float
    limit: float
    # The scenarios between the ends that have been asked for.
    between: list[str] = []
    failures: int = 0


class Suspect(BaseModel):
    """A factor that may act only in some places, and the scenarios that measure it."""

    factor: int
    response: int
    limit: float
    # The scenarios in which it was noticed. They differ in this factor alone.
    noticed: list[str]
    # The same place with the factor at each of its levels, and likewise the opposite corner.
    here: list[str] = []
    elsewhere: list[str] = []
    # The first of `noticed` again, with a negligible change, to tell an effect from noise.
    control: str | None = None
    # None until it has been measured.
    is_confirmed: bool | None = None


class ScreeningState(BaseModel):
    version: Literal[1] = 1
    # The state of the bifurcation, for as long as that is the way of searching.
    bifurcation: PlainData | None = None
    # How many rows of the search each scenario stands for. More than one takes replications.
    rows: dict[str, int] = {}
    rows_drawn: int = 0
    # By column, the levels of a factor at one of whose own levels every run has failed.
    levels: dict[int, list[float]] = {}
    check: Check | None = None
    checks_drawn: int = 0
    rows_at_last_check: int = 0
    # Whether the last check found a change that was mostly due to one factor.
    has_found_culprit: bool = False
    halving: Halving | None = None
    # The change that a negligible step caused in a simulator that was said to be deterministic.
    undeclared_noise: tuple[int, float] | None = None
    suspects: list[Suspect] = []

    @property
    def row_count(self) -> int:
        return sum(self.rows.values())
