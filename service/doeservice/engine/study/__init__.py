"""What a user specifies: factors, distributions, constraints, responses and replication."""

from doeservice.engine.study.study import Study

__all__ = ["Study"]
