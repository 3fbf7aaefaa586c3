"""A response: what is to be estimated from the outputs of a scenario's runs."""

from pydantic import Field

from doeservice.engine.schema import Name, Options


class Response(Options):
    """An output of the simulator that the experiment studies."""

    name: Name = Field(description="Any non-empty text.", examples=["wait"])

    @property
    def output_names(self) -> tuple[str, ...]:
        """What a run must report for this response."""
        return (self.name,)
