"""Screening: the ranked effects, and what was measured about the other factors."""

from doeservice.dashboard import text
from doeservice.dashboard.blocks import Block, Facts, known
from doeservice.dashboard.pictures.important import ranked, table_if_needed
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.engine.strategies.screening.findings import ScreeningFindings


def pictures(results: ResponseResults, findings: ScreeningFindings) -> list[Block]:
    name = results.response.name
    screened = next(each for each in findings.responses if each.response == name)
    if screened.total_effect is None:
        return []
    important = [each for each in findings.important if each.response == name]
    facts = [
        ("Largest average effect that one may have", text.optional(screened.upper_limit, 3)),
        ("Largest change from all together", text.optional(screened.checked_change, 3)),
        ("Threshold for an important effect", text.optional(screened.threshold, 3)),
        ("Effect that must not be missed", text.optional(screened.critical, 3)),
    ]
    rest = Facts(title=f"The other factors and {text.shorten(name, 40)}", facts=known(facts))
    return [ranked(name, important), rest, *table_if_needed(name, important)]
