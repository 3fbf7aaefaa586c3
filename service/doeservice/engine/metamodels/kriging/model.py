"""A fitted Kriging model, and its saved form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from doeservice.engine.core.schema import Floats, PlainData
from doeservice.engine.metamodels.gaussian_process.kernels import Kernel
from doeservice.engine.metamodels.gaussian_process.system import KrigingSystem, LeaveOneOut
from doeservice.engine.metamodels.kriging.training import TrainingSet


class PosteriorMean(NamedTuple):
    """The predictor f(x)'β + r(x)'α, which needs no factorization to evaluate."""

    kernel: Kernel
    trend_coefficients: Floats  # β (q,)
    coefficients: Floats  # α (n,)

    def at(self, inputs: Floats, training: TrainingSet) -> Floats:
        values = training.trend.basis(inputs) @ self.trend_coefficients
        for chunk, cross in self.kernel.in_chunks(inputs, training.inputs):
            values[chunk] += cross @ self.coefficients
        return values

    def to_plain(self) -> PlainData:
        return {
            "kernel": self.kernel.to_plain(),
            "trend_coefficients": self.trend_coefficients.tolist(),
            "coefficients": self.coefficients.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: PlainData, training: TrainingSet) -> Self:
        return cls(
            Kernel.from_plain(plain["kernel"], training.is_categorical),
            np.array(plain["trend_coefficients"], dtype=float),
            np.array(plain["coefficients"], dtype=float),
        )


@dataclass
class KrigingModel:
    """The data and the parameters. Everything is on the training set's scale."""

    training: TrainingSet
    kernel: Kernel
    process_variance: float
    # The factor on error variances, and the degrees of freedom of intervals; see `calibration`.
    inflation: float = 1.0
    degrees_of_freedom: float = 1.0
    nugget: float = 0.0  # noise that no replications show, over the process variance
    # For each bootstrap sample, its predictor with re-estimated and with the original parameters.
    resamples: tuple[tuple[PosteriorMean, PosteriorMean], ...] = ()

    @property
    def noise(self) -> Floats:
        """The variance of each value, shape (n,); 0 where it is exact."""
        return self.training.noise + self.training.nuggets(self.nugget * self.process_variance)

    @property
    def error_variance(self) -> float:
        """The inflated process variance, which multiplies the system's relative variances."""
        return self.process_variance * self.inflation

    @property
    def standardized_mse(self) -> float:
        """The mean squared standardized leave-one-out error; 1 if the Kriging variance is right."""
        errors, variances = self.system.leave_one_out
        squared_ratios = (np.square(errors) / variances)[np.isfinite(errors)]
        return float(squared_ratios.mean()) / self.process_variance if len(squared_ratios) else 1.0

    @cached_property
    def system(self) -> KrigingSystem:
        training = self.training
        noise = relative_noise(training, self.process_variance, self.nugget)
        correlations = self.correlations(training.inputs)
        return KrigingSystem(correlations, noise, training.values, training.basis)

    @cached_property
    def posterior_mean(self) -> PosteriorMean:
        return PosteriorMean(self.kernel, self.system.trend_coefficients, self.system.coefficients)

    def correlations(self, inputs: Floats) -> Floats:
        """The correlations (m, n) of inputs (m, k) with the data."""
        return self.kernel.correlations(inputs, self.training.inputs)

    def means(self, inputs: Floats) -> Floats:
        """The predictions at inputs (m, k). A restored model factorizes nothing for them."""
        means = self.posterior_mean.at(inputs, self.training)
        positions, rows = self._exact_matches(inputs)
        means[positions] = self.training.values[rows]
        return means

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The predictions and their errors' variances, both (m,)."""
        training = self.training
        means, variances = np.empty(len(inputs)), np.empty(len(inputs))
        for chunk, cross in self.kernel.in_chunks(inputs, training.inputs):
            basis = training.trend.basis(inputs[chunk])
            means[chunk] = self.system.means(cross, basis)
            variances[chunk] = self.error_variance * self.system.variances(cross, basis)
            if training.shared_covariance is not None:
                weights = self.system.weights(cross, basis)
                variances[chunk] += np.vecdot(weights @ training.shared_covariance, weights)
        for estimated, known in self.resamples:
            errors = estimated.at(inputs, training) - known.at(inputs, training)
            variances += np.square(errors) / len(self.resamples)
        positions, rows = self._exact_matches(inputs)
        means[positions], variances[positions] = training.values[rows], 0.0
        return means, variances

    def leave_one_out(self) -> LeaveOneOut:
        """The leave-one-out errors, with the trend refitted and the other parameters fixed."""
        errors, variances = self.system.leave_one_out
        return LeaveOneOut(errors, variances * self.error_variance)

    def fitted_values(self) -> Floats:
        """The predictions at the data, shape (n,): the values themselves where they are exact."""
        training, coefficients = self.training, self.posterior_mean.coefficients
        fitted = training.values - training.nuggets(self.nugget) * coefficients
        if training.is_noisy:
            fitted -= training.noise_times(coefficients) / self.process_variance
        return fitted

    def _exact_matches(self, inputs: Floats) -> tuple[list[int], list[int]]:
        """The inputs that equal noise-free data, and those data's rows. Jitter would blur them."""
        data = self.training.inputs
        candidates = np.flatnonzero(np.isin(inputs[:, 0], data[:, 0])).tolist()
        exact = np.flatnonzero(self.noise == 0).tolist() if candidates else []
        rows = {data[row].tobytes(): row for row in exact}
        positions = [position for position in candidates if inputs[position].tobytes() in rows]
        return positions, [rows[inputs[position].tobytes()] for position in positions]

    def to_plain(self) -> PlainData:
        return {
            **self.training.to_plain(),
            **self.posterior_mean.to_plain(),
            "process_variance": self.process_variance,
            "inflation": self.inflation,
            "degrees_of_freedom": self.degrees_of_freedom,
            "nugget": self.nugget,
            "resamples": [
                [posterior_mean.to_plain() for posterior_mean in pair] for pair in self.resamples
            ],
        }

    @classmethod
    def from_plain(cls, plain: PlainData) -> Self:
        training = TrainingSet.from_plain(plain)
        posterior_mean = PosteriorMean.from_plain(plain, training)
        model = cls(
            training=training,
            kernel=posterior_mean.kernel,
            process_variance=plain["process_variance"],
            inflation=plain["inflation"],
            degrees_of_freedom=plain["degrees_of_freedom"],
            nugget=plain["nugget"],
            resamples=tuple(
                (
                    PosteriorMean.from_plain(estimated, training),
                    PosteriorMean.from_plain(known, training),
                )
                for estimated, known in plain["resamples"]
            ),
        )
        model.posterior_mean = posterior_mean
        return model


def relative_noise(training: TrainingSet, process_variance: float, nugget: float) -> Floats:
    """The known noise and the nugget over the process variance; a matrix or its diagonal."""
    noise = training.noise_covariance / (process_variance if training.is_noisy else 1.0)
    if not nugget:
        return noise
    if noise.ndim == 1:
        return noise + training.nuggets(nugget)
    noise.flat[:: len(noise) + 1] += training.nuggets(nugget)
    return noise
