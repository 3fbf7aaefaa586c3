"""OPENBLAS_NUM_THREADS=1 python -m benchmarks.sequential [--tables tuned held_out ...]

Prints Markdown tables. Errors are mean squared errors over 5 seeds.
"""

import argparse
import time

from benchmarks.sequential.accuracy import held_out, others, tuned
from benchmarks.sequential.awkward import awkward_held_out, awkward_tuned, former_losses
from benchmarks.sequential.speed import speed
from benchmarks.sequential.van_beers import formulas, inventory, queue, stopping

TABLES = {
    table.__name__: table
    for table in (
        awkward_held_out,
        awkward_tuned,
        former_losses,
        tuned,
        held_out,
        others,
        formulas,
        stopping,
        queue,
        inventory,
        speed,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    for name in parser.parse_args().tables:
        TABLES[name]()
    print(f"\n{time.process_time():.0f} seconds of CPU")


if __name__ == "__main__":
    main()
