"""Leasing and recording read only their own rows, whatever PostgreSQL's statistics say."""

from contextlib import closing

import pytest
from sqlalchemy import text

from doeservice.store import experiments, queue, runs, scenarios
from doeservice.store.database import Database
from doeservice.store.migrate import migrate

ROWS_READ = text("SELECT sum(seq_tup_read + idx_tup_fetch) FROM pg_stat_xact_user_tables")


def add_experiment(connection, id, size):
    names = ("workspace", "method", "specification_id", "run_prefix")
    pk = experiments.add(connection, id=id, **dict.fromkeys(names, id)).pk
    numbers = range(1, size + 1)
    scenarios.add(connection, pk, (scenarios.ScenarioRow(n, f"{id} {n}", [n]) for n in numbers))
    runs.add(connection, pk, (runs.RunRow(runs.position(n, 1), seed=n) for n in numbers))
    return pk


@pytest.mark.parametrize("small_experiments", [0, 100])
@pytest.mark.parametrize("count", [1, 5])
def test_a_large_experiment_that_the_statistics_do_not_know(
    postgresql_url, small_experiments, count
):
    with closing(Database(postgresql_url)) as database:
        migrate(database)
        with database.write() as connection:
            for number in range(small_experiments):
                add_experiment(connection, f"small{number}", 2)
            if small_experiments:
                connection.execute(text("ANALYZE"))
            pk = add_experiment(connection, "large", 1000)

        # After ten repeats, a statement has been prepared and keeps one plan.
        for _ in range(15):
            with database.write() as connection:
                before = connection.scalar(ROWS_READ)
                positions = [run.position for run in queue.claim(connection, pk, count, 9999, None)]
                found = runs.find(connection, pk, set(positions), lock=True)
                done = [run._replace(status="completed") for run in found.values()]
                runs.save_outcomes(connection, pk, done)
                numbers = [runs.scenario_and_replication(each)[0] for each in positions]
                assert len(scenarios.points(connection, pk, numbers[::-1])) == len(done) == count
                assert connection.scalar(ROWS_READ) - before < 20 * count
