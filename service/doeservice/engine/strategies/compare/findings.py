"""The summary of `compare`."""

from doeservice.engine.method import Findings


class CompareFindings(Findings):
    """What the runs show so far."""
