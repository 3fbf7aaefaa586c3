"""The pictures of `calibration`."""

from doeservice.dashboard.blocks import Block
from doeservice.dashboard.pictures.results import ResponseResults
from doeservice.engine.strategies.calibration.findings import CalibrationFindings


def pictures(results: ResponseResults, findings: CalibrationFindings) -> list[Block]:
    return []
