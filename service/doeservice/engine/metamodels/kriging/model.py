"""A fitted Kriging model, and its saved form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from doeservice.engine.metamodels.kriging.kernel import Kernel, Metric
from doeservice.engine.metamodels.kriging.system import KrigingSystem, LeaveOneOut
from doeservice.engine.metamodels.kriging.training import TrainingSet
from doeservice.engine.schema import Floats, PlainData


@dataclass(frozen=True)
class KrigingModel:
    """The data and the parameters. Everything is on the training set's scale."""

    training: TrainingSet
    kernel: Kernel
    process_variance: float
    # What error variances are multiplied by, and the degrees of freedom of intervals.
    inflation: float
    degrees_of_freedom: float

    @property
    def relative_noise(self) -> Floats:
        """The noise variances over the process variance, shape (n,)."""
        noise = self.training.noise
        return noise / self.process_variance if self.training.is_noisy else noise

    @property
    def error_variance(self) -> float:
        """The unit of the system's variances."""
        return self.process_variance * self.inflation

    @cached_property
    def system(self) -> KrigingSystem:
        correlations = self.correlations(self.training.inputs)
        return KrigingSystem(correlations, self.relative_noise, self.training.values)

    def correlations(self, inputs: Floats) -> Floats:
        """Of inputs (m, k) with the data; shape (m, n)."""
        return self.kernel.correlations(inputs, self.training.inputs)

    def leave_one_out(self) -> LeaveOneOut:
        """With the mean estimated anew each time, and the other parameters held."""
        errors, variances = self.system.leave_one_out
        return LeaveOneOut(errors, variances * self.error_variance)

    def fitted_values(self) -> Floats:
        """The predictions at the data, shape (n,): the values themselves where they are exact."""
        return self.training.values - self.relative_noise * self.system.coefficients

    def to_plain(self) -> PlainData:
        training = self.training
        return {
            "version": 1,
            "inputs": training.inputs.tolist(),
            "is_categorical": training.is_categorical.tolist(),
            "values": training.values.tolist(),
            "noise": training.noise.tolist(),
            "center": training.center,
            "scale": training.scale,
            "correlation": self.kernel.family,
            "length_scales": self.kernel.metric.length_scales.tolist(),
            "process_variance": self.process_variance,
            "inflation": self.inflation,
            "degrees_of_freedom": self.degrees_of_freedom,
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        training = TrainingSet(
            inputs=np.array(plain["inputs"], dtype=float),
            is_categorical=np.array(plain["is_categorical"], dtype=bool),
            values=np.array(plain["values"], dtype=float),
            noise=np.array(plain["noise"], dtype=float),
            center=plain["center"],
            scale=plain["scale"],
        )
        metric = Metric(np.array(plain["length_scales"], dtype=float), training.is_categorical)
        return cls(
            training=training,
            kernel=Kernel(plain["correlation"], metric),
            process_variance=plain["process_variance"],
            inflation=plain["inflation"],
            degrees_of_freedom=plain["degrees_of_freedom"],
        )
