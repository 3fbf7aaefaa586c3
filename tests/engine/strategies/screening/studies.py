"""Screenings in memory, of factors x0, x1, ... on [0, 1] unless others are given."""

import numpy as np

from doeservice.engine.rehearsal import Rehearsal
from doeservice.engine.strategies.screening.method import Screening
from doeservice.engine.study import Study

SIZES = {"threshold": 1.0, "critical": 2.0}


def unit_factors(count, **fields):
    return [{"name": f"x{number}", "low": 0, "high": 1, **fields} for number in range(count)]


def start(factors, seed=0, study=None, **options):
    factors = unit_factors(factors) if isinstance(factors, int) else factors
    specification = Study.model_validate({"factors": factors, "seed": seed} | (study or {}))
    return Rehearsal(specification, Screening(method="screening", **options))


def noisy(**replication):
    return {"replication": replication}


def noise(run):
    return np.random.default_rng(run.seed).standard_normal() * (-1 if run.antithetic else 1)


def run_count(rehearsal):
    return sum(len(scenario.runs) for scenario in rehearsal.history)


def effects(findings, response="y"):
    return {each.factor: each.effect for each in findings.important if each.response == response}


def names(*numbers):
    return {f"x{number}" for number in numbers}
