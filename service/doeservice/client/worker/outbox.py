"""Results that wait on disk until the service has acknowledged them."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from doeservice.client.connection import Json


class Outbox:
    """A file for each result, so that several workers can share the folder without a lock."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "unsent"
        self._refused = folder / "refused"
        self._new_folders = [path for path in (folder, folder.parent) if not os.path.lexists(path)]

    def save(self, result: Json, *, sync: bool) -> Path:
        path = self.folder / f"{uuid4().hex}.json"
        write_whole(path, result, sync=sync)
        return path

    def left_behind(self) -> Iterator[tuple[Json, Path]]:
        """What earlier workers could not send. A file that is not a result is left alone."""
        for path in self.folder.glob("*.json"):
            with suppress(OSError, ValueError):
                result = json.loads(path.read_bytes())
                if isinstance(result, dict) and isinstance(result.get("run_id"), str):
                    yield result, path

    def set_aside(self, result: Json, reason: str) -> Path:
        """Keep a result that the service will not take."""
        path = self._refused / f"{uuid4().hex}.json"
        write_whole(path, result | {"reason": reason})
        return path

    def tidy(self) -> None:
        """Remove the folders that were made for it, if they are empty."""
        for folder in (self.folder, *self._new_folders):
            with suppress(OSError):
                folder.rmdir()


def write_whole(path: Path, content: Json, *, sync: bool = True) -> None:
    """Write JSON so that a kill leaves all of it or nothing; with `sync`, a power cut too."""
    draft = path.with_suffix(f".{uuid4().hex[:8]}.part")
    try:
        file = draft.open("w")
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("w")
    with file:
        json.dump(content, file)
        if sync:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(path)
