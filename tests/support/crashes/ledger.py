"""What the workers were told, and an audit of it against what the service has stored."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise


@dataclass
class Lease:
    """`start` and `end` are milliseconds by the database's clock; `asked_at` is by our own."""

    run_id: str
    number: int
    task: tuple
    start: int
    end: int
    asked_at: float
    given_back: bool = False


@dataclass
class Acknowledged:
    run_id: str
    value: float
    at: float


@dataclass
class Ledger:
    """Workers only append to it, which needs no lock."""

    experiments: dict = field(default_factory=dict)
    leases: list = field(default_factory=list)
    results: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    # The status of each answer, "replayed" beside a repeated one, "cut off" for a lost one.
    answers: list = field(default_factory=list)
    surprises: list = field(default_factory=list)


def audit(ledger, stored):
    """Every broken promise, as a sentence. `stored` has each run by its id, as the API shows it."""
    return [*ledger.surprises, *_audit_results(ledger, stored), *_audit_leases(ledger, stored)]


def _audit_results(ledger, stored):
    for result in ledger.results:
        outputs = stored.get(result.run_id, {}).get("outputs")
        if outputs is None:
            yield f"{result.run_id} has lost its acknowledged result"
        elif outputs["y"].hex() != result.value.hex():
            yield f"{result.run_id} has {outputs['y']!r}, but {result.value!r} was acknowledged"
    for run_id in stored.keys() - {result.run_id for result in ledger.results}:
        yield f"{run_id} has no acknowledged result"
    for run_id, lease in ledger.errors:
        history = Counter(event["lease"] for event in stored.get(run_id, {}).get("history", []))
        if history[lease] != 1:
            yield f"{run_id} has the error of lease {lease} {history[lease]} times in its history"


def _audit_leases(ledger, stored):
    by_run, finished_at = defaultdict(list), {}
    for lease in sorted(ledger.leases, key=lambda lease: lease.number):
        by_run[lease.run_id].append(lease)
    for result in sorted(ledger.results, key=lambda result: result.at):
        finished_at.setdefault(result.run_id, result.at)

    for run_id, leases in by_run.items():
        run = stored.get(run_id, {"lease": 0, "inputs": None, "seed": None})
        # A request is repeated with its key until it is answered, so no lease can go unseen.
        numbers = [lease.number for lease in leases]
        if numbers != list(range(1, run["lease"] + 1)):
            yield f"{run_id} counts {run['lease']} leases, but workers got the numbers {numbers}"
        if any(lease.task != (run["inputs"], run["seed"]) for lease in leases):
            yield f"{run_id} changed its inputs or its seed"
        for earlier, later in pairwise(leases):
            if later.start < earlier.end and not earlier.given_back:
                yield f"{run_id} was held by leases {earlier.number} and {later.number} at once"
        if any(lease.asked_at > finished_at.get(run_id, lease.asked_at) for lease in leases):
            yield f"{run_id} was handed out after its result was acknowledged"
