"""Which child process takes a heavy job."""

import asyncio
import os

import pytest

from doeservice.experiments.background import processes
from doeservice.settings import Settings


def process_id(context, content):
    return os.getpid()


@pytest.mark.slow
def test_a_child_is_used_again_unless_it_has_handled_a_large_archive(sqlite_url, monkeypatch):
    monkeypatch.setattr(processes, "_MAX_BYTES_FOR_REUSE", 10)

    async def process_ids():
        pool = processes.ProcessPool(Settings(database_url=sqlite_url))
        try:
            return [await pool.run(process_id, (bytes(size),)) for size in (10, 11, 10)]
        finally:
            pool.close()

    first, second, third = asyncio.run(process_ids())
    assert first == second != third
