"""python -m benchmarks.crashes [--deployment NAME ...] [--method NAME ...] [--kills 10] [--seed 1]

Workers run experiments while the server is killed by SIGKILL again and again. What they were told
is then audited against what is stored. PostgreSQL is the server in DOE_TEST_POSTGRESQL.
"""

import argparse
import os
import sys
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from doeservice.cli.output import print_table
from tests.support.crashes.storm import DEPLOYMENTS, Outcome, run_storm
from tests.support.crashes.subjects import SUBJECTS
from tests.support.databases import NO_POSTGRESQL


def main() -> None:
    arguments = parse_arguments()
    columns, faults = {}, []
    for name in arguments.deployment:
        for method in arguments.method:
            started = time.monotonic()
            with TemporaryDirectory(prefix="doe-crashes-") as folder:
                outcome = run_storm(
                    DEPLOYMENTS[name],
                    {method: SUBJECTS[method](arguments.size)},
                    Path(folder),
                    kills=arguments.kills,
                    seed=arguments.seed,
                    workers=arguments.workers,
                    seconds=60 * (arguments.size + 1),
                )
            columns[method] = figures(outcome) | {"seconds": round(time.monotonic() - started)}
            faults += [f"{name}, {method}: {fault}" for fault in outcome.faults]
        rows = [(row, *(each[row] for each in columns.values())) for row in columns[method]]
        print_table((name, *columns), rows)
        print(flush=True)
    sys.exit("\n".join(faults[:50]) or None)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--deployment", nargs="+", choices=DEPLOYMENTS, default=list(DEPLOYMENTS))
    parser.add_argument("--method", nargs="+", choices=SUBJECTS, default=list(SUBJECTS))
    parser.add_argument("--seed", type=int, default=1)
    for flag, default, most, meaning in (
        ("--kills", 10, 200, "rounds of kills for each deployment and method"),
        ("--workers", 32, 128, "workers"),
        ("--size", 5, 20, "hundreds of runs in the fixed design; the others grow with it"),
    ):
        allowed = range(1, most + 1)
        parser.add_argument(
            flag, type=int, choices=allowed, default=default, metavar=f"1..{most}", help=meaning
        )
    arguments = parser.parse_args()
    backends = {DEPLOYMENTS[name].backend for name in arguments.deployment}
    if "postgresql" in backends and not os.environ.get("DOE_TEST_POSTGRESQL"):
        parser.error(NO_POSTGRESQL)
    return arguments


def figures(outcome: Outcome) -> dict[str, int]:
    ledger = outcome.ledger
    answers = Counter(ledger.answers)
    statuses = {status: count for status, count in answers.items() if isinstance(status, int)}
    return {
        "servers killed": outcome.kills.total(),
        "  while planning": outcome.kills["planning"],
        "  while starting": outcome.kills["starting"],
        "experiments": len(ledger.experiments),
        "requests answered": sum(statuses.values()),
        "connections cut": answers["cut off"],
        "lost leases replayed": answers["replayed"],
        "leases": len(ledger.leases),
        "results acknowledged": len(ledger.results),
        "5xx answers": sum(count for status, count in statuses.items() if status >= 500),
        "faults": len(outcome.faults),
    }


if __name__ == "__main__":
    main()
