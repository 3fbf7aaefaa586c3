"""Two of Mesa's example models, padded with inert factors to make screening problems."""

from benchmarks.testbed.problem import (
    Problem,
    factors,
    integer_factors,
    numbered,
    seeded_global_random,
)

PADDED_FACTOR_COUNT = 20
VIRUS_STEPS = 10
SCHELLING_STEPS = 4


def _virus(values, seed):
    from mesa.examples.basic.virus_on_network.model import VirusOnNetwork

    with seeded_global_random(seed):  # the model draws its graph from the global generator
        # Another stream, or the first events would repeat the draws that made the graph.
        model = VirusOnNetwork(**values, seed=seed + 2**64)
    for _ in range(VIRUS_STEPS):
        model.step()
    counts, nodes = model.datacollector.model_vars, values["num_nodes"]
    return {
        "mean_infected_share": sum(counts["Infected"][1:]) / VIRUS_STEPS / nodes,
        "resistant_share": counts["Resistant"][-1] / nodes,
    }


def _schelling(values, seed):
    from mesa.examples.basic.schelling.model import Schelling

    model = Schelling(**values, seed=seed)
    if not model.grid.empties:  # unhappy agents would have nowhere to move
        return None
    for _ in range(SCHELLING_STEPS):
        model.step()
    return {"happy_share": model.happy / len(model.agents)}


def _padded(name, declared, responses, model, held_out=False):
    padding = numbered(PADDED_FACTOR_COUNT - len(declared), inert=(0, 1))
    arguments = [each["name"] for each in declared]
    return Problem(
        name,
        declared + factors(**padding),
        responses,
        lambda values, seed: model({each: values[each] for each in arguments}, seed),
        is_noisy=True,
        held_out=held_out,
        simulator="mesa",
        inert=frozenset(padding),
    )


PROBLEMS = [
    _padded(
        "virus",
        integer_factors(num_nodes=(40, 80), initial_outbreak_size=(4, 10))
        + factors(
            avg_node_degree=(3, 8),
            virus_spread_chance=(0.05, 0.5),
            virus_check_frequency=(0.2, 0.9),
            recovery_chance=(0.1, 0.9),
            gain_resistance_chance=(0.05, 0.9),
        ),
        ["mean_infected_share", "resistant_share"],
        _virus,
    ),
    _padded(
        "schelling",
        integer_factors(width=(8, 12), height=(8, 12), radius=(1, 2))
        + factors(density=(0.5, 0.8), minority_pc=(0.1, 0.5), homophily=(0.2, 0.85)),
        ["happy_share"],
        _schelling,
        held_out=True,
    ),
]
