"""Run extractors in child processes, within a time limit."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple
from typing import Self

from doeservice.extraction.values import Answer, Query

MAX_SECONDS = 20.0

# Without -P, a user's own json.py would hide the standard library's.
_COMMAND = (sys.executable, "-P", "-m", "doeservice.extraction.child")


class ExtractionStoppedError(Exception):
    """The child was ended from outside, so nothing is known about the outputs."""


class ExtractionPool:
    """Starts a child when all are busy. Threads may share it. Use it in a `with` block."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._children: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._is_aborted = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.abort()
        for child in list(self._children):
            self._discard(child)

    def abort(self) -> None:
        """End the children, and start no more."""
        with self._lock:
            self._is_aborted = True
            for child in self._children:
                child.kill()

    def answers(self, queries: Sequence[Query]) -> list[Answer]:
        """One for each query. A query that takes too long does not cost the others theirs."""
        found: list[Answer] = []
        while len(found) < len(queries):
            found += self._ask(self._acquire(), queries[len(found) :])
        return found

    def _ask(self, child: subprocess.Popen[bytes], queries: Sequence[Query]) -> list[Answer]:
        assert child.stdin is not None
        assert child.stdout is not None
        plain = [(name, astuple(each), path, index) for name, each, path, index in queries]
        found, began = list[Answer](), time.monotonic()
        # A child that has died shows by its lack of an answer.
        with suppress(OSError):
            child.stdin.write(json.dumps([MAX_SECONDS, plain]).encode() + b"\n")
            child.stdin.flush()
        while len(found) < len(queries) and (line := child.stdout.readline()).endswith(b"\n"):
            found.append(Answer(*json.loads(line)))
            began = time.monotonic()
        if len(found) == len(queries):
            with self._lock:
                self._idle.append(child)
            return found
        self._discard(child)
        # This thread may have seen the last answer a little after the child's timer began.
        if child.returncode != 1 or time.monotonic() - began < MAX_SECONDS / 2:
            raise ExtractionStoppedError(
                f"The process that reads {queries[len(found)].name!r} ended with status "
                f"{child.returncode}."
            )
        problem = (
            f"Reading it took over {MAX_SECONDS:g} seconds. Simplify the expression or the file."
        )
        return [*found, Answer(problem=problem, has_matches=True)]

    def _acquire(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_aborted:
                raise ExtractionStoppedError("The run was interrupted.")
            if self._idle:
                return self._idle.pop()
            child = subprocess.Popen(
                _COMMAND,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                # Ctrl-C is for the runner, which then ends its children in good order.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._children.add(child)
            return child

    def _discard(self, child: subprocess.Popen[bytes]) -> None:
        # Leaving the block closes its pipes and waits for it.
        with suppress(OSError), child:
            pass
        with self._lock:
            self._children.discard(child)
