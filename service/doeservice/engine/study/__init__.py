"""What a user specifies about an experiment, apart from its method.

The entry point is `Study`, which holds the `factors` with their `distributions`, the `constraints`,
the `correlations`, the `responses` and the `replication` options. `space.Space` converts points
between natural and coded units, and `terms` builds the model matrix of a polynomial.
"""

from doeservice.engine.study.study import Study

__all__ = ["Study"]
