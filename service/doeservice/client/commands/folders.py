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
_DATABASE_FILES = "doe.db*"


class RunFolders:
    """`own` are the names of the files that each run has for itself."""

    def __init__(
        self, all_folders: Path, own: Collection[str], links: Sequence[str], copies: Sequence[str]
    ) -> None:
        self._origin, self._all_folders = Path.cwd(), all_folders.absolute()
        self._own = {Path(name) for name in own}
        self._copies = self._find(copies, "copy")
        self._own |= self._copies.keys()
        self._links = self._find(links, "link")
        self._at_origin = {path.name for path in self._origin.iterdir()}
        self._at_origin -= {self._all_folders.name, *(path.parts[0] for path in self._own)}
        self._last_of_run: dict[str, Path] = {}
        self._stamps: dict[Path, int] = {}

    def is_own(self, name: str | Path) -> bool:
        """Whether a path is one that each run has for itself, leads to one, or lies in one."""
        path = Path(name)
        return bool(path.parts) and any(
            path.is_relative_to(own) or own.is_relative_to(path) for own in self._own
        )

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
                self._note_stamp(self._origin / path)
                slash = "/" if found[2].endswith("/") else ""
                return f"{found[1] or ''}{self._origin / path}{slash}"
        return argument

    def create(self, parent: Path, run: Run, texts: Iterable[str]) -> Path:
        """A new folder, with links to whatever in the starting folder the texts mention."""
        # Only a run's last failure is worth its space.
        self.finish(run, keep=False)
        folder = _new_folder(parent, f"{run.scenario}-{run.replication}")
        self._last_of_run[run.id] = folder
        for name, source in self._copies.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy2(source, folder / name)
        mentioned = {Path(name): self._origin / name for name in self._mentioned(texts)}
        # In order, so that a link to a folder comes before those to what is in it.
        for name, target in sorted((mentioned | self._links).items()):
            self._note_stamp(target)
            if not os.path.lexists(folder / name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).symlink_to(target, target.is_dir())
        return folder

    def finish(self, run: Run, *, keep: bool) -> None:
        if (folder := self._last_of_run.pop(run.id, None)) and not keep:
            shutil.rmtree(folder, ignore_errors=True)

    def missed(self, folder: Path, complaint: str) -> list[str]:
        """What a failed run complains of, and would have found in the starting folder."""
        # The first file of the command is the program or its script, which complaints often name.
        program = next(iter(self._stamps.copy()), None)
        names = {name for name in self._mentioned([complaint]) if self._origin / name != program}
        return sorted(name for name in names if not os.path.lexists(folder / name))

    def written(self, folder: Path) -> list[str]:
        """The files that a run has left in its folder, and that nothing reads."""
        files = (path for path in folder.glob("*") if path.is_file() and not path.is_symlink())
        return sorted(path.name for path in files if not self.is_own(path.name))

    def sources(self, texts: Iterable[str]) -> set[Path]:
        """What runs get from outside their folders, if their arguments have these texts."""
        mentioned = (self._origin / name for name in self._mentioned(texts))
        return {*self._stamps, *self._links.values(), *self._copies.values(), *mentioned}

    def newly_changed(self) -> list[str]:
        """The files that all runs share, and that have been written since their first use."""
        stamps = self._stamps.copy().items()
        changed = [path for path, stamp in stamps if stamp and _stamp(path) != stamp]
        self._stamps |= dict.fromkeys(changed, 0)
        return [str(self._name_of(path)) for path in changed]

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

    def _find(self, patterns: Sequence[str], option: str) -> dict[Path, Path]:
        """What to copy or link, by its path in a run's folder."""
        found = {}
        for pattern in patterns:
            is_literal = os.path.lexists(pattern)
            paths = [pattern] if is_literal else glob(pattern)  # noqa: PTH207 (may be absolute)
            if not paths:
                raise SimulatorError(f"There is no {pattern!r} to {option}.")
            for path in (Path(os.path.normpath(self._origin / path)) for path in paths):
                objection = self._objection(path, option)
                if objection and is_literal:
                    raise SimulatorError(f"Cannot {option} {pattern!r}: {objection}.")
                if is_literal or not (objection or path.match(_DATABASE_FILES)):
                    found[self._name_of(path)] = path
        return found

    def _objection(self, path: Path, option: str) -> str | None:
        if self._all_folders.is_relative_to(path):
            return "the runs' folders are inside it. Name what is needed, or give '*'"
        if option == "link" and self.is_own(self._name_of(path)):
            return "each run writes there. Use --copy"
        return None

    def _name_of(self, path: Path) -> Path:
        is_inside = path.is_relative_to(self._origin)
        return path.relative_to(self._origin) if is_inside else Path(path.name)

    def _note_stamp(self, path: Path) -> None:
        if path not in self._stamps:
            self._stamps[path] = _stamp(path)


def _stamp(path: Path) -> int:
    with suppress(OSError):
        if path.is_file():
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
