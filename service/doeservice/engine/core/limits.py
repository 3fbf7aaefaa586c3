"""Sizes past which the engine refuses a job before it allocates anything."""

from pydantic import BaseModel, Field

from doeservice.engine.core.errors import InputError, Location


class Limits(BaseModel):
    max_factors: int = Field(default=20_000, ge=1, description="factors in an experiment")
    max_responses: int = Field(default=1_000, ge=1, description="responses in an experiment")
    max_series_values: int = Field(
        default=200_000, ge=1, description="values in all the series of one run"
    )
    max_runs: int = Field(default=250_000, ge=1, description="runs in an experiment")
    max_design_values: int = Field(
        default=5_000_000, ge=1, description="values (scenarios × factors) in a design"
    )
    max_kriging_scenarios: int = Field(
        default=6_000, ge=1, description="scenarios in a Kriging model"
    )
    max_kriging_factors: int = Field(default=200, ge=1, description="factors in a Kriging model")
    max_constrained_factors: int = Field(
        default=500, ge=1, description="factors in an experiment with constraints"
    )
    max_terms: int = Field(default=2_500, ge=1, description="terms in a polynomial")
    max_regression_values: int = Field(
        default=50_000_000, ge=1, description="values (scenarios × terms) in a regression"
    )

    def check(self, limit: str, wanted: int, location: Location = ()) -> None:
        """Refuse `wanted` if it is past the limit of that name."""
        allowed: int = getattr(self, limit)
        if wanted <= allowed:
            return
        what = type(self).model_fields[limit].description
        amount = f"{wanted:,}" if wanted < 10**21 else "more than 10^21"
        raise InputError(
            f"That needs {amount} {what}, and the limit is {allowed:,}. "
            f"Ask for less, or have the operator raise DOE_{limit.upper()}.",
            location,
        )
