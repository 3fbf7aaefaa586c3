"""The sentences that a bifurcation's summary has with noise and without."""

from collections.abc import Iterable, Sequence

from doeservice.engine.core.errors import listing, plural
from doeservice.engine.method import ImportantFactor
from doeservice.engine.strategies.bifurcation.groups import Group, Row

NOTHING_YET = "Nothing is known until the two extreme scenarios have results."
NO_LIMIT = "There is no upper limit until the factors of other or unknown signs are measured apart."
TOO_LARGE = "Effects that are too large to be written are null; use a larger unit."

_MAX_SIGN_WARNINGS = 10


def finding(
    row: Row,
    important: Sequence[ImportantFactor],
    open_groups: int,
    upper_limit: float | None,
    confidence: float | None = None,
) -> str:
    names = list(dict.fromkeys(entry.factor for entry in important))
    among = plural(row.whole.size, "factor")
    so_far = " so far" if open_groups else ""
    if names:
        sentences = [f"Found {len(names):,} important among {among}{so_far}: {listing(names)}."]
    else:
        sentences = [f"Found nothing important among {among}{so_far}."]
    if open_groups:
        sentences.append(f"Still open: {plural(open_groups, 'group')}.")
    if upper_limit is not None and len(names) < row.whole.size:
        rest = "no other" if names else "none"
        size = f"an effect above {upper_limit:.4g}" if upper_limit else "any effect"
        sure = f", with {100 * confidence:g}% confidence for each" if confidence else ""
        sentences.append(f"If the signs are right, {rest} has {size}{sure}.")
    return " ".join(sentences)


def wrong_signs(row: Row, wrong: Sequence[tuple[Group, str]]) -> list[str]:
    """Warnings for groups and the responses that they move the wrong way, the gravest first."""
    warnings = [
        f"The effect of {row.describe(group)} on {response!r} has the wrong sign. Such an effect "
        "can cancel others in its group, so factors may have been missed and the upper limit may "
        "not hold. Correct `sign`, or set it to `unknown`."
        for group, response in wrong[:_MAX_SIGN_WARNINGS]
    ]
    if hidden := len(wrong) - len(warnings):
        warnings.append(f"The sign is also wrong for {plural(hidden, 'other effect')}.")
    return warnings


def why_blocked(verb: str, factors: str, lost_scenarios: Iterable[int]) -> str:
    return (
        f"Screening cannot {verb} {factors} without a scenario whose runs have failed, been "
        f"excluded or given no estimate (numbers: {listing(sorted(lost_scenarios))}). Redo such "
        "a run, or report its result as an observation."
    )
