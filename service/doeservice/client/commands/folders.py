"""A folder for each run, in which the command's relative paths still lead somewhere."""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from glob import glob
from itertools import count
from pathlib import Path

from doeservice.client.errors import SimulatorError
from doeservice.client.runs import Run

# What follows > or tee is written, and must not be shared between runs.
_WORD = re.compile(r"""(>\s*|\btee\s+)?([^\s=,;:|&<>()"'`@]+)""")
_PATH = re.compile(r"(--?[\w-]+=|@)?(.+)", re.DOTALL)


class RunFolders:
    """`own` are the names of the files that each run has for itself."""

    def __init__(
        self, all_folders: Path, own: Collection[str], links: Sequence[str], copies: Sequence[str]
    ) -> None:
        self._origin, self._all_folders = Path.cwd(), all_folders.absolute()
        self._own = {Path(name).parts[0] for name in own}
        if self._all_folders.parent == self._origin:
            self._own.add(self._all_folders.name)
        self._copies = self._find(copies, "copy")
        self._own |= self._copies.keys()
        self._links = self._find(links, "link")
        self._at_origin = {path.name for path in self._origin.iterdir()} - self._own
        self._last_of_run: dict[str, Path] = {}
        self._stamps: dict[str, int] = {}

    def is_own(self, path: str) -> bool:
        return not self._own.isdisjoint(Path(path).parts[:1])

    def anchored(self, argument: str) -> str:
        """With a relative path to something that exists made absolute, also after `--option=`.

        A bare word such as `run` may be a subcommand, so that is left to `create`.
        """
        found = _PATH.fullmatch(argument)
        if found is None or not re.search(r"\.\w|\.\.|/", found[2]):
            return argument
        path = Path(found[2])
        if path.is_absolute() or self.is_own(found[2]):
            return argument
        with suppress(OSError, ValueError):
            if (self._origin / path).exists():
                self._note_stamp(str(path))
                slash = "/" if found[2].endswith("/") else ""
                return f"{found[1] or ''}{self._origin / path}{slash}"
        return argument

    def create(self, parent: Path, run: Run, texts: Iterable[str]) -> Path:
        """A new folder, with links to whatever in the starting folder the texts mention."""
        # Only a run's last failure is worth its space.
        self.finish(run, keep=False)
        folder = _new_folder(parent, f"{run.scenario}-{run.replication}")
        self._last_of_run[run.id] = folder
        mentioned = {name: self._origin / name for name in self._mentioned(texts)}
        for name, target in (mentioned | self._links).items():
            self._note_stamp(name)
            (folder / name).symlink_to(target, target.is_dir())
        for name, source in self._copies.items():
            copy = shutil.copytree if source.is_dir() else shutil.copy2
            copy(source, folder / name)
        return folder

    def finish(self, run: Run, *, keep: bool) -> None:
        if (folder := self._last_of_run.pop(run.id, None)) and not keep:
            shutil.rmtree(folder, ignore_errors=True)

    def missed(self, folder: Path, complaint: str) -> list[str]:
        """What a failed run complains of, and would have found in the starting folder."""
        return sorted(n for n in self._mentioned([complaint]) if not os.path.lexists(folder / n))

    def newly_changed(self) -> list[str]:
        """The files that all runs share, and that have been written since their first use."""
        stamps = self._stamps.copy().items()
        changed = [name for name, stamp in stamps if stamp and self._stamp(name) != stamp]
        self._stamps |= dict.fromkeys(changed, 0)
        return changed

    def _mentioned(self, texts: Iterable[str]) -> set[str]:
        read: set[str] = set()
        written: set[str] = set()
        for text in texts:
            for redirection, path in [("", text), *_WORD.findall(text)]:
                (written if redirection else read).add(path.removeprefix("./").partition("/")[0])
        # `python -m model` and `import model.parts` name no file.
        modules = {word.partition(".")[0] for word in read} & self._at_origin
        packages = {name for name in modules if (self._origin / name).is_dir()}
        files = (read | {f"{name}.py" for name in read}) & self._at_origin
        # A folder that is written to must be there all the same.
        folders = {name for name in written & self._at_origin if (self._origin / name).is_dir()}
        return (files - written) | packages | folders

    def _find(self, patterns: Sequence[str], option: str) -> dict[str, Path]:
        found = {}
        for pattern in patterns:
            paths = [pattern] if Path(pattern).exists() else glob(pattern)  # noqa: PTH207 (absolute)
            if not paths:
                raise SimulatorError(f"There is no {pattern!r} to {option}.")
            for path in (Path(os.path.normpath(self._origin / path)) for path in paths):
                if self._all_folders.is_relative_to(path) and path.name not in self._own:
                    raise SimulatorError(f"To {option} all that is in a folder, give 'FOLDER/*'.")
                found[path.name] = path
        return {name: path for name, path in found.items() if name not in self._own}

    def _note_stamp(self, name: str) -> None:
        if name not in self._stamps:
            self._stamps[name] = self._stamp(name)

    def _stamp(self, name: str) -> int:
        with suppress(OSError):
            if (path := self._origin / name).is_file():
                return path.stat().st_mtime_ns
        return 0


def _new_folder(parent: Path, name: str) -> Path:
    """Never an old one, in which a stale results file could pass for this run's."""
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in count(1):
        folder = parent / (name if attempt == 1 else f"{name}.{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
