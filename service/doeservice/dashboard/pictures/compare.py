"""The pictures of `compare`."""

from doeservice.dashboard.blocks import Block
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.engine.strategies.compare.findings import CompareFindings


def pictures(results: ResponseResults, findings: CompareFindings) -> list[Block]:
    return []
