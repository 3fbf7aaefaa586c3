"""A scenario's runs as independent observations of a response."""

from typing import NamedTuple

import numpy as np

from doeservice.engine.history import Scenario
from doeservice.engine.replication.pairs import usable
from doeservice.engine.responses import Response
from doeservice.engine.schema import Floats, Integers
from doeservice.engine.study import Study


class Sample(NamedTuple):
    """m independent observations, in order of replication.

    Their mean is the estimate, and their variance over m is the variance of the estimate.
    """

    values: Floats  # (m,)
    streams: Integers  # (m,) 0 if unknown; equal others pair observations across scenarios


def sample_of(study: Study, scenario: Scenario, response: Response) -> Sample:
    groups = usable(scenario.runs, response.output_names).groups
    values = [
        sum((run.outputs or {})[response.name] / len(runs) for run in runs) for runs in groups
    ]
    streams = [runs[0].seed or 0 for runs in groups]
    return Sample(np.array(values, dtype=float), np.array(streams, dtype=np.int64))
