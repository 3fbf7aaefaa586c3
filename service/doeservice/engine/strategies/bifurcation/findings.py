"""What a user reads of a bifurcation."""

from typing import Literal, TypeAlias

from pydantic import Field

from doeservice.engine.core.schema import Report
from doeservice.engine.method import Findings, ImportantFactor

GroupStatus: TypeAlias = Literal[
    "split", "open", "blocked", "important", "unimportant", "undecided"
]


class ScreenedResponse(Report):
    """The yardsticks for one response, in its own unit. They are null until there are results."""

    response: str
    total_effect: float | None = Field(description="The sum of the sizes of all the effects.")
    threshold: float | None = Field(description="A larger effect is important.")
    critical: float | None = Field(
        default=None, description="With noise, an effect of this size is found with `power`."
    )
    upper_limit: float | None = Field(
        description="No factor that is not listed as important has a larger effect on it."
    )


class FactorGroup(Report):
    """A node of the tree: factors that follow each other when sorted by signs and `guesses`."""

    parent: int | None = Field(description="The position in `groups` of the group it is part of.")
    first_factor: str
    last_factor: str
    size: int = Field(description="The number of factors.")
    effects: dict[str, float | None] = Field(
        description="The change in each response when all the factors move as their signs say."
    )
    status: GroupStatus = Field(
        description=(
            "`open`: still to be split or tested. `blocked`: lost runs keep it from that. "
            "`undecided`: `max_count` ended its test, so the error rates do not cover it."
        )
    )


class BifurcationFindings(Findings):
    """What sequential bifurcation has found so far."""

    important: list[ImportantFactor] = Field(description="The largest effect first.")
    upper_limit: float | None = Field(
        description=(
            "If the signs are right, no effect that is missing from `important` is larger. "
            "With noise, that holds for any one factor with confidence `power`. "
            "Null until the results give a limit."
        )
    )
    responses: list[ScreenedResponse]
    groups: list[FactorGroup] = Field(description="The groups examined, each before its parts.")

    def important_factors(self) -> list[str]:
        return list(dict.fromkeys(each.factor for each in self.important))
