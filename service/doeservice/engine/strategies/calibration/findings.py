"""The summary of `calibration`."""

from doeservice.engine.method import Findings


class CalibrationFindings(Findings):
    """What the runs show so far."""
