"""Optuna's ask and tell with its cheapest sampler, a process a worker, on the database itself."""

import multiprocessing
import time

import optuna

from benchmarks.loop import bare

optuna.logging.set_verbosity(optuna.logging.ERROR)


def cycles_per_second(url: str, workers: int, seconds: float) -> float:
    bare.connect(url).close()  # puts SQLite in WAL mode, in which Optuna is at its best
    name = optuna.create_study(storage=_storage(url)).study_name
    context = multiprocessing.get_context("spawn")
    start, counts = context.Barrier(workers), context.Queue()
    processes = [
        context.Process(target=_work, args=(url, name, seconds, start, counts))
        for _ in range(workers)
    ]
    for process in processes:
        process.start()
    rate = sum(counts.get(timeout=120) for _ in processes)
    for process in processes:
        process.join()
    return rate


def _storage(url: str) -> optuna.storages.RDBStorage:
    options = {"connect_args": {"timeout": 60}} if url.startswith("sqlite") else {}
    url = url.replace("postgresql://", "postgresql+psycopg://")
    return optuna.storages.RDBStorage(url, engine_kwargs=options)


def _work(url, name, seconds, start, counts) -> None:
    sampler = optuna.samplers.RandomSampler()
    study = optuna.load_study(study_name=name, storage=_storage(url), sampler=sampler)
    start.wait()
    started, cycles = time.perf_counter(), 0
    while time.perf_counter() < started + seconds:
        trial = study.ask()
        study.tell(trial, sum(trial.suggest_float(factor, 0, 1) for factor in "abc"))
        cycles += 1
    counts.put(cycles / (time.perf_counter() - started))
