"""The pictures of `failure_probability`."""

from doeservice.dashboard.blocks import Block
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.engine.strategies.failure_probability.findings import FailureProbabilityFindings


def pictures(results: ResponseResults, findings: FailureProbabilityFindings) -> list[Block]:
    return []
