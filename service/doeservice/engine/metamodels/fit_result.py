"""What a fit of any kind returns."""

from dataclasses import dataclass, replace
from typing import Self

from pydantic import Field

from doeservice.engine.core.schema import PlainData, Report
from doeservice.engine.metamodels.validation.diagnostics import Diagnostics, Verdict


class FitReport(Report):
    """What a user reads of a fit. Each kind adds its own fields."""

    warnings: list[str] = Field(default=[], description="What to know before trusting the fit.")

    def ranked_factors(self) -> list[str]:
        """The factors that the fit shows to matter, the most influential first, if it can tell."""
        return []


@dataclass(frozen=True)
class Fit:
    """The result of fitting a metamodel."""

    # All that is needed to predict, besides the factors. Its "version" key identifies the layout.
    parameters: PlainData
    report: FitReport
    diagnostics: Diagnostics

    def with_finding(self, finding: str, instead_of_adequate: Verdict) -> Self:
        """The fit with a finding about its data, as a warning and as the verdict's first reason."""
        verdict = self.diagnostics.verdict
        diagnostics = {
            "verdict": instead_of_adequate if verdict == "adequate" else verdict,
            "reasons": [finding, *self.diagnostics.reasons],
        }
        return replace(
            self,
            report=self.report.model_copy(update={"warnings": [finding, *self.report.warnings]}),
            diagnostics=self.diagnostics.model_copy(update=diagnostics),
        )
