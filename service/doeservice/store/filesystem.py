"""What the operating system can tell about a file: whose disk it is on, and who is using it."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

LOCAL = "local"

# Only one kernel at a time can mount these. Any other type is taken to be shared.
_LOCAL_TYPES = {
    *("bcachefs", "btrfs", "ecryptfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "fuseblk", "jfs"),
    *("ntfs", "ntfs3", "overlay", "ramfs", "reiserfs", "tmpfs", "vfat", "xfs", "zfs"),
}


def host_id(path: Path) -> str:
    """A name that processes share exactly if they see the file through the same page cache.

    Host names will not do: containers on one machine differ in them, and cloned machines do not.
    """
    existing = path if path.exists() else path.parent
    if _is_local(existing):
        return LOCAL
    try:
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        kernel = socket.gethostname()
    return sha256(f"{kernel} {path.parent.stat().st_dev}".encode()).hexdigest()[:16]


def _is_local(path: Path) -> bool:
    if sys.platform == "win32":
        # Resolving turns a mapped drive into the name of its share.
        return not path.resolve().drive.startswith("\\\\")
    try:
        if sys.platform == "linux":
            return _linux_type(path) in _LOCAL_TYPES
        listing = subprocess.run(["/bin/df", "-l", path], capture_output=True, check=False)
    except OSError:
        return False
    return len(listing.stdout.splitlines()) > 1


def _linux_type(path: Path) -> str | None:
    kind, longest = None, -1
    for line in Path("/proc/self/mounts").read_bytes().splitlines():
        _, escaped, mounted_kind, *_ = line.split(b" ")
        # Spaces are written as octal escapes. A later mount hides an earlier one.
        mount_point = os.fsdecode(escaped.decode("unicode_escape").encode("latin-1"))
        if path.is_relative_to(mount_point) and len(mount_point) >= longest:
            kind, longest = mounted_kind.decode(), len(mount_point)
    return kind


def open_shared(path: Path) -> BinaryIO:
    """Open a file, and keep this host's `remove_if_unused` from removing it while it is open."""
    file = path.open("r+b")
    try:
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_SH)
        # It may have been removed while this process waited for the lock.
        path.stat()
    except OSError:
        file.close()
        raise
    return file


def remove_if_unused(path: Path) -> bool:
    try:
        if sys.platform == "win32":
            # Windows refuses to remove an open file.
            path.unlink()
        else:
            with path.open("r+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
    except OSError:
        return False
    return True


def is_locked(path: Path) -> bool:
    """Whether another process has a POSIX lock on the file. Other hosts' locks may not show."""
    if sys.platform != "win32":
        with suppress(FileNotFoundError), path.open("r+b") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                return True
    return False


def sync_folder(folder: Path) -> None:
    """Make a rename in it survive a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
