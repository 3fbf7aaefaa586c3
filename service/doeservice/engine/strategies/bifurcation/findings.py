"""The findings of sequential bifurcation, and the sentences that both procedures use in them."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

from pydantic import Field

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.core.schema import Report
from doeservice.engine.method import Findings, ImportantFactor
from doeservice.engine.strategies.bifurcation.groups import FactorSequence, Group

GroupStatus: TypeAlias = Literal[
    "split", "open", "blocked", "important", "unimportant", "undecided"
]

NOTHING_YET = "Nothing is known until the two extreme scenarios have results."

NO_LIMIT = "There is no upper limit until the factors of other or unknown signs are measured apart."

TOO_LARGE = "Effects that are too large for a float are null; use a larger unit."

_MAX_SIGN_WARNINGS = 10


class ScreenedResponse(Report):
    """The effect sizes for one response, in its own unit. They are null without results."""

    response: str
    total_effect: float | None = Field(description="The sum of the sizes of all the effects.")
    threshold: float | None = Field(description="A larger effect is important.")
    critical: float | None = Field(
        default=None, description="With noise, an effect of this size is found with `power`."
    )
    upper_limit: float | None = Field(
        description="No factor that is not listed as important has a larger effect on it."
    )
    checked_change: float | None = Field(
        default=None,
        description=(
            "For `screening`: the largest change in its check, where all the factors that are "
            "important for no response were changed together."
        ),
    )


class FactorGroup(Report):
    """A group in the tree: factors that are adjacent when sorted by signs and `guesses`."""

    parent: int | None = Field(description="The position in `groups` of the group it is part of.")
    first_factor: str
    last_factor: str
    size: int = Field(description="The number of factors.")
    effects: dict[str, float | None] = Field(
        description="The change in each response when all the factors move as their signs say."
    )
    status: GroupStatus = Field(
        description=(
            "`open`: still to be split or tested. `blocked`: lost runs prevent that. "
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


def describe_screening(
    sequence: FactorSequence,
    important: Sequence[ImportantFactor],
    open_groups: int,
    upper_limit: float | None,
    confidence: float | None = None,
) -> str:
    """Summarize the important factors and the upper limit on the other effects."""
    names = list(dict.fromkeys(entry.factor for entry in important))
    among = plural(sequence.whole.size, "factor")
    so_far = " so far" if open_groups else ""
    if names:
        sentences = [f"Found {len(names):,} important among {among}{so_far}: {listing(names)}."]
    else:
        sentences = [f"Found nothing important among {among}{so_far}."]
    if open_groups:
        sentences.append(f"Still open: {plural(open_groups, 'group')}.")
    if upper_limit is not None and len(names) < sequence.whole.size:
        rest = "no other" if names else "none"
        size = f"an effect above {upper_limit:.4g}" if upper_limit else "any effect"
        level = f", with {100 * confidence:g}% confidence for each" if confidence else ""
        sentences.append(f"If the signs are right, {rest} has {size}{level}.")
    return " ".join(sentences)


def sign_warnings(sequence: FactorSequence, wrong: Sequence[tuple[Group, str]]) -> list[str]:
    """Warn of groups that move a response the wrong way. `wrong` has the worst first."""
    warnings = [
        f"The effect of {sequence.describe(group)} on {response!r} has the wrong sign. Such an "
        "effect can cancel others in its group, so factors may have been missed and the upper "
        "limit may not hold. Correct `sign`, or set it to `unknown`."
        for group, response in wrong[:_MAX_SIGN_WARNINGS]
    ]
    if hidden := len(wrong) - len(warnings):
        warnings.append(f"The sign is also wrong for {plural(hidden, 'other effect')}.")
    return warnings


def why_blocked(verb: str, factors: str, lost_scenarios: Iterable[int]) -> str:
    """Explain which lost scenarios hold the screening up, and what the user can do."""
    return (
        f"Screening cannot {verb} {factors} without a scenario whose runs have failed, been "
        f"excluded or given no estimate (numbers: {listing(sorted(lost_scenarios))}). Redo such "
        "a run, or report its result as an observation."
    )
