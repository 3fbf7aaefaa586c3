"""How a user asks for replications."""

from typing import Literal

from pydantic import Field

from doeservice.engine.schema import Count, Options


class Replication(Options):
    """How often each scenario of a random simulator is run, and with which seeds."""

    count: Count = Field(default=5, description="Runs for each scenario.", examples=[5])
    seeds: Literal["independent", "common", "antithetic"] = Field(
        default="independent",
        description=(
            "`independent`: every run has its own seed. "
            "`common`: replication r of every scenario has the same seed."
        ),
        examples=["common"],
    )
    max_count: Count | None = Field(
        default=None, description="The most runs for a scenario.", examples=[100]
    )

    @property
    def runs_per_observation(self) -> int:
        """An antithetic pair counts as one independent observation."""
        return 2 if self.seeds == "antithetic" else 1
