"""The problems, and one program's score on one of them."""

import time
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from benchmarks.functions import FUNCTIONS

TEST_SIZE = 10_000


class Problem(NamedTuple):
    function: str
    size: int

    def __str__(self):
        return f"{self.function}:{self.size}"

    @classmethod
    def parse(cls, text):
        function, size = text.split(":")
        return cls(function, int(size))

    def sample(self, seed, test_size=TEST_SIZE):
        """A plain Latin hypercube and random test points in the unit cube, with their outputs."""
        function, rng = FUNCTIONS[self.function], np.random.default_rng(seed)
        points = qmc.LatinHypercube(function.factor_count, rng=rng).random(self.size)
        tests = rng.random((test_size, function.factor_count))
        return points, function.at_unit(points), tests, function.at_unit(tests)


def _problems(text):
    return [Problem.parse(word) for word in text.split()]


GROUPS = {
    "standard": _problems(
        "branin:20 hartmann6:60 ishigami:100 wing_weight:100 borehole:80 borehole:200 borehole:500"
    ),
    "further": _problems(
        "forrester:10 franke:30 camel:30 currin:20 hartmann3:40 sobol_g:60 rosenbrock:60 "
        "friedman:50 cantilever:50 circuit:60 piston:70 robot_arm:100"
    ),
    "untuned": _problems(
        "damped_cosine:10 gramacy_lee:30 lim:20 log_goldstein_price:30 ackley:60 park:40 "
        "genz_kink:60 short_column:50 gramacy_lee6:60 dette_pepelyshev:80 morokoff_caflisch:100"
    ),
    "large": _problems("borehole:1000"),
}


class Score(NamedTuple):
    error: float  # root mean square, over the output's standard deviation
    coverage: float  # of 95% intervals
    fit_seconds: float
    prediction_seconds: float


def score(program, problem, seed, test_size=TEST_SIZE):
    points, outputs, tests, truth = problem.sample(seed, test_size)
    start = time.process_time()
    predict = program(points, outputs)
    fitted = time.process_time()
    means, lows, highs = predict(tests)
    predicted = time.process_time()
    return Score(
        np.sqrt(np.mean((means - truth) ** 2)) / truth.std(),
        np.mean((lows <= truth) & (truth <= highs)),
        fitted - start,
        predicted - fitted,
    )
