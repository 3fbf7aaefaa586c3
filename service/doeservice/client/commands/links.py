"""Link shared files into a run's folder, and remove that folder without harming them.

Windows allows symbolic links only with a privilege, and some file systems have no links at all.
"""

import os
import shutil
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def create_link(target: Path, link: Path) -> bool:
    """Try a symbolic link, and then a junction or a hard link. Say whether one of them worked."""
    for create in (_create_symlink, _create_junction if target.is_dir() else _create_hard_link):
        try:
            create(target, link)
        except OSError:
            pass
        else:
            # A junction to a network drive is made without an error, but leads nowhere.
            if os.path.lexists(link) and os.path.exists(link) == os.path.exists(target):  # noqa: PTH110
                return True
        # A failed junction leaves an empty folder. Neither call follows a link.
        for remove in (link.rmdir, link.unlink):
            with suppress(OSError):
                remove()
    return False


def copy(source: Path, destination: Path, *, excluded: Path) -> None:
    """Copy a file, or a folder without the path `excluded`."""

    def ignored(folder: str, names: list[str]) -> list[str]:
        return [name for name in names if Path(folder, name) == excluded]

    if source.is_dir():
        shutil.copytree(source, destination, ignore=ignored, dirs_exist_ok=True)
    else:
        shutil.copy2(source, destination)


def remove_folder(folder: Path) -> None:
    """Remove as much as possible. rmtree follows neither symbolic links nor junctions."""
    shutil.rmtree(folder, onerror=_remove_read_only)


def _create_symlink(target: Path, link: Path) -> None:
    link.symlink_to(target, target.is_dir())


def _create_junction(target: Path, link: Path) -> None:
    if sys.platform == "win32":
        import _winapi

        _winapi.CreateJunction(str(target), str(link.absolute()))
    else:
        raise OSError("Only Windows has junctions.")


def _create_hard_link(target: Path, link: Path) -> None:
    # Windows could remove this link only after making the user's own file writable.
    if not target.stat().st_mode & stat.S_IWRITE:
        raise PermissionError(f"{target} is read-only.")
    link.hardlink_to(target)


def _remove_read_only(remove: Callable[..., object], name: str, _: object) -> None:
    """Windows does not remove what is read-only. A link's mode is its target's, so it stays."""
    with suppress(OSError):
        status = os.lstat(name)
        is_link = stat.S_ISLNK(status.st_mode) or bool(getattr(status, "st_reparse_tag", 0))
        is_hard_link = stat.S_ISREG(status.st_mode) and status.st_nlink > 1
        if remove in (os.unlink, os.rmdir) and not is_link and not is_hard_link:
            Path(name).chmod(status.st_mode | stat.S_IWRITE)
            remove(name)
