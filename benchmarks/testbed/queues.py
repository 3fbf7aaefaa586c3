"""Two queueing networks in Ciw.

Every customer's random numbers are drawn before the run. Under one seed, a customer therefore
needs the same relative service times at every point, which gives common random numbers.
"""

import numpy as np

from benchmarks.testbed.problem import (
    Problem,
    factors,
    integer_factors,
    numbered,
    seeded_global_random,
)

PATIENTS = 40
STATIONS = ["reception", "triage", "laboratory", "imaging", "doctor", "pharmacy"]
JOBS = 30
MACHINES = 5


def _lognormal(mean, variation, normals):
    """Times with this mean and coefficient of variation, from standard normal draws."""
    sigma = np.sqrt(np.log1p(variation**2))
    return mean * np.exp(sigma * normals - sigma**2 / 2)


def _time_by_customer(times):
    import ciw

    distribution = ciw.dists.Distribution()
    distribution.sample = lambda t=None, ind=None: float(times[ind.id_number - 1])
    return distribution


def _records(gaps, service_times, seed, **layout):
    """Ciw's records of customers who enter at the first node, once all of them have left."""
    import ciw

    arrivals = ciw.dists.Sequential([*gaps.tolist(), float("inf")])
    network = ciw.create_network(
        arrival_distributions=[arrivals] + [None] * (len(service_times) - 1),
        service_distributions=[_time_by_customer(times) for times in service_times],
        **layout,
    )
    with seeded_global_random(seed):  # Ciw breaks ties at random
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(len(gaps), method="Finish")
    return simulation.get_all_records()


def _clinic(values, seed):
    """A morning's appointments. All patients see reception and a doctor, and some need more."""
    import ciw

    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((len(STATIONS) + 1, PATIENTS))
    gaps = _lognormal(values["appointment_interval"], values["arrival_variation"], normals[-1])
    service_times = [
        _lognormal(values[f"{station}_time"], values["service_variation"], draws)
        for station, draws in zip(STATIONS, normals[:-1], strict=True)
    ]
    service_times[STATIONS.index("doctor")] += values["paperwork_time"]
    shares = [values.get(f"{station}_share", 1) for station in STATIONS]
    visits = rng.random((PATIENTS, len(STATIONS))) < shares

    def route_after_reception(patient, simulation):
        return (np.flatnonzero(visits[patient.id_number - 1])[1:] + 1).tolist()

    records = _records(
        gaps,
        service_times,
        seed,
        number_of_servers=[values[f"{station}_staff"] for station in STATIONS],
        routing=ciw.routing.ProcessBased(route_after_reception),
    )
    return {
        "mean_wait": sum(record.waiting_time for record in records) / PATIENTS,
        "closing_time": max(record.exit_date for record in records),
    }


def _production_line(values, seed):
    """A batch of jobs on machines in series, which jam and which block when a buffer is full."""
    rng = np.random.default_rng(seed)
    machines = range(1, MACHINES + 1)
    service_times = [
        _lognormal(values[f"cycle_time_{i}"], values[f"variation_{i}"], rng.normal(size=JOBS))
        + values["repair_time"] * (rng.random(JOBS) < values[f"jam_chance_{i}"])
        for i in machines
    ]
    records = _records(
        np.full(JOBS, values["release_interval"]),
        service_times,
        seed,
        number_of_servers=[1] * MACHINES,
        queue_capacities=[float("inf")] + [values[f"buffer_{i}"] for i in machines[:-1]],
        routing=np.eye(MACHINES, k=1).tolist(),
    )
    return {
        "throughput": 60 * JOBS / max(record.exit_date for record in records),
        "flow_time": sum(record.exit_date - record.arrival_date for record in records) / JOBS,
    }


# Times are in minutes, and throughput is in jobs an hour.
PROBLEMS = [
    Problem(
        "clinic",
        factors(
            appointment_interval=(3, 7),
            arrival_variation=(0.1, 0.4),
            service_variation=(0.2, 0.5),
            paperwork_time=(0, 2),
            reception_time=(1.5, 3.5),
            triage_time=(3, 7),
            laboratory_time=(6, 12),
            imaging_time=(10, 18),
            doctor_time=(9, 20),
            pharmacy_time=(2, 5),
            triage_share=(0.3, 0.7),
            laboratory_share=(0.1, 0.4),
            imaging_share=(0.05, 0.25),
            pharmacy_share=(0.2, 0.6),
        )
        + integer_factors(
            reception_staff=(1, 2),
            triage_staff=(1, 2),
            laboratory_staff=(1, 2),
            imaging_staff=(1, 2),
            doctor_staff=(2, 4),
            pharmacy_staff=(1, 2),
        ),
        ["mean_wait", "closing_time"],
        _clinic,
        is_noisy=True,
        simulator="ciw",
    ),
    Problem(
        "production_line",
        factors(
            release_interval=(2, 5),
            repair_time=(2, 6),
            cycle_time_1=(2, 3),
            cycle_time_2=(2, 6),
            cycle_time_3=(1.5, 3),
            cycle_time_4=(2.5, 7),
            cycle_time_5=(2, 4.5),
            **numbered(MACHINES, variation=(0.05, 0.35), jam_chance=(0, 0.06)),
        )
        + integer_factors(**numbered(MACHINES - 1, buffer=(0, 4))),
        ["throughput", "flow_time"],
        _production_line,
        is_noisy=True,
        held_out=True,
        simulator="ciw",
    ),
]
