"""The summary of `failure_probability`."""

from doeservice.engine.method import Findings


class FailureProbabilityFindings(Findings):
    """What the runs show so far."""
