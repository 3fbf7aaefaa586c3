"""Keep a SQLite file to one host at a time.

The write-ahead log needs shared memory, so two hosts would overwrite each other's commits. File
locks may not reach across hosts, and clocks may differ. This lock needs only atomic renames.

The folder ``DATABASE-lock`` holds one file ``HOST.TOKEN.owner``, which every process of that host
rewrites as a heartbeat. They also keep ``HOST.TOKEN.users`` open, so that the last one to leave
knows that it is the last. Another host takes over by renaming an owner file whose heartbeat has
stopped. The old owner may only be suspended, so the new one fences it off: it replaces the
database by a copy, which the old owner's open files do not reach.
"""

import atexit
import errno
import logging
import os
import secrets
import shutil
import socket
import sqlite3
import stat
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from doeservice.store import filesystem
from doeservice.store.errors import DatabaseAccessError, DatabaseFullError, DatabaseInUseError

logger = logging.getLogger("doeservice.database")

HEARTBEAT_SECONDS = 1.0
EXPIRY_SECONDS = 10.0

_POLL_SECONDS = 0.05
_HEARTBEAT_BYTES = 256
_WAL_HEADER_BYTES = 32
# In place of a host while the database is being made safe to open. Everybody else waits.
_RECOVERING = "recovering"

_REMEDY = (
    "A SQLite file can be used from only one host at a time. Wait until the other has finished, "
    "or run `doe serve` on one host and give the others its --url, or give each host its own "
    "--database-url, or use PostgreSQL."
)

_reserved: dict[Path, "HostLock"] = {}


class HostLock:
    """One process's share in its host's lock."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._folder = _beside(database, "-lock")
        self._host = filesystem.LOCAL
        self._owner: Path | None = None
        self._users: BinaryIO | None = None
        self._renewed_at = time.time()
        self._released = threading.Event()

    @classmethod
    def acquire(cls, database: Path) -> "HostLock":
        """Raises `DatabaseInUseError` if another host is using the database."""
        lock = cls(database)
        try:
            if database.parent.is_dir():
                lock._host = filesystem.host_id(database)
            threading.Thread(target=lock._keep_alive, name="host lock", daemon=True).start()
            while not lock._try_to_acquire():
                time.sleep(_POLL_SECONDS)
        except BaseException as error:
            needs_recovery = lock._owner is not None
            lock._released.set()
            if not isinstance(error, OSError):
                raise
            # A local disk is safe without the lock, and SQLite reports what matters to it.
            if needs_recovery or not lock.is_local or lock._is_owned_elsewhere():
                is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
                kind = DatabaseFullError if is_full else DatabaseAccessError
                raise kind(f"cannot lock the file against other hosts: {error}") from error
        if reservation := _reserved.pop(database, None):
            reservation.release()
        return lock

    @property
    def is_local(self) -> bool:
        return self._host == filesystem.LOCAL

    def is_held(self) -> bool:
        if self._owner is None:
            return True
        # Nobody takes over so soon after a heartbeat. A local disk is spared the look.
        if self.is_local and 0 <= time.time() - self._renewed_at < EXPIRY_SECONDS / 2:
            return True
        try:
            # Unlike a look at the file, opening its folder makes NFS ask the server.
            return self._owner in self._entries()
        except OSError:
            return False

    def release(self) -> None:
        self._released.set()
        if self._users is not None and self._owner is not None:
            self._users.close()
            if filesystem.remove_if_unused(self._owner.with_suffix(".users")):
                self._remove(self._owner)

    def _try_to_acquire(self) -> bool:
        entries = self._entries()
        owner = next((entry for entry in entries if entry.suffix == ".owner"), None)
        if owner is None:
            return self._create(leftovers=entries)
        if _host_of(owner) == self._host:
            return self._join(owner)
        return _wait_for_expiry(owner) and self._take_over(owner)

    def _create(self, leftovers: list[Path]) -> bool:
        self._remove(*leftovers)
        name = _owner_name(self._host if self.is_local else _RECOVERING)
        draft = _beside(self._folder, f"-{secrets.token_hex(8)}")
        draft.mkdir()
        try:
            self._inherit_access(draft)
            self._new_file(draft / name).write_bytes(_heartbeat())
            if self.is_local:
                self._new_file((draft / name).with_suffix(".users"))
            # This fails if the folder exists and holds anything.
            draft.rename(self._folder)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                raise
            if leftovers and leftovers == self._entries():
                raise
            return False
        if self.is_local:
            return self._join(self._folder / name)
        self._owner = self._folder / name
        self._refresh_attributes()
        if self._has_abandoned_log(self._owner):
            self._replace_by_copy(self._owner)
        return self._finish_recovery(self._owner)

    def _join(self, owner: Path) -> bool:
        try:
            self._users = filesystem.open_shared(owner.with_suffix(".users"))
        except FileNotFoundError:
            # The last user has left, and is about to remove the owner file or has died first.
            owner.unlink(missing_ok=True)
            return False
        self._owner = owner
        self._renew()
        return True

    def _take_over(self, expired: Path) -> bool:
        owner = self._folder / _owner_name(_RECOVERING)
        try:
            expired.rename(owner)
        except FileNotFoundError:
            return False
        self._owner = owner
        entries = self._entries()
        if owner not in entries:
            self._owner = None
            return False
        self._remove(*(entry for entry in entries if entry != owner and entry.suffix != ".copy"))
        logger.warning("Taking %s over from a host that has stopped.", self._database)
        self._refresh_attributes()
        self._replace_by_copy(owner)
        return self._finish_recovery(owner)

    def _finish_recovery(self, recovering: Path) -> bool:
        # This host may have cached files that another has since deleted, and would fail to open
        # them. Creating a file exclusively bypasses that cache.
        for suffix in ("-wal", "-shm"):
            with suppress(FileExistsError):
                self._new_file(_beside(self._database, suffix))
        owner = self._folder / _owner_name(self._host)
        self._new_file(owner.with_suffix(".users"))
        recovering.rename(owner)
        self._owner = None
        return self._join(owner)

    def _refresh_attributes(self) -> None:
        """This host may have cached the files' old sizes. Changing a file's time renews them."""
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                os.utime(_beside(self._database, suffix))

    def _has_abandoned_log(self, owner: Path) -> bool:
        """A log without a lock is that of a program that takes none, which may still be running."""
        log = _beside(self._database, "-wal")
        before = _version_of(log)
        deadline = time.monotonic() + EXPIRY_SECONDS
        while True:
            now = _version_of(log)
            if (now and now != before) or filesystem.is_locked(self._database):
                self._remove(owner)
                raise DatabaseInUseError(
                    "an older doeservice, a suspended process or another program has it open. "
                    f"Stop that first. {_REMEDY}"
                )
            if now is None or time.monotonic() > deadline:
                return now is not None
            time.sleep(_POLL_SECONDS)

    def _replace_by_copy(self, owner: Path) -> None:
        """Put a copy with all of the log's commits in the database's place.

        Whoever takes over from this process removes `work` and claims `copy`. Every change is a
        rename that names one of them, so it fails if this process was suspended and is too late.
        """
        work, copy = owner.with_suffix(".work"), owner.with_suffix(".copy")
        work.mkdir()
        try:
            self._inherit_access(work)
            if not self._prepare_copy(owner, work, copy):
                return
            filesystem.sync_folder(self._folder)
            # Never rename onto the database: if it is open, NFS and FUSE delete it even when the
            # rename then fails.
            for suffix in ("", "-wal", "-shm"):
                if _header_of(old := _beside(self._database, suffix)) is not None:
                    old.rename(work / f"old{suffix}")
            copy.rename(self._database)
            filesystem.sync_folder(self._database.parent)
        finally:
            self._remove(work)

    def _prepare_copy(self, owner: Path, work: Path, copy: Path) -> bool:
        """False if there is no database yet."""
        entries = self._entries()
        if owner not in entries:
            raise DatabaseInUseError(f"another host has just taken it over. {_REMEDY}")
        earlier_copies = [entry for entry in entries if entry.suffix == ".copy"]
        if not _header_of(self._database):
            # An earlier takeover may have stopped after it had moved the database aside.
            for earlier in earlier_copies:
                with suppress(FileNotFoundError):
                    earlier.rename(copy)
                    return True
            if not _header_of(self._database):
                return False
        self._remove(*earlier_copies)
        draft = self._new_file(work / "draft")
        _copy_database(self._database, draft)
        draft.rename(copy)
        return True

    def _keep_alive(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            self._renew()

    def _renew(self) -> None:
        owner, started_at = self._owner, time.time()
        if owner is None:
            return
        with suppress(OSError), open(owner, "r+b", 0, opener=_without_links) as file:
            file.write(_heartbeat())
            if not self.is_local:
                os.fsync(file.fileno())
            self._renewed_at = started_at

    def _entries(self) -> list[Path]:
        # A link would let whoever made it have another folder's files removed.
        if self._folder.is_symlink():
            raise NotADirectoryError(errno.ENOTDIR, "It is a link", str(self._folder))
        try:
            return sorted(self._folder.iterdir())
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            return []

    def _is_owned_elsewhere(self) -> bool:
        owners = self._folder.glob("*.owner")
        return any(_host_of(owner) != self._host for owner in owners)

    def _new_file(self, path: Path) -> Path:
        path.touch(exist_ok=False)
        self._inherit_access(path)
        return path

    def _inherit_access(self, path: Path) -> None:
        """Whoever may use the database may use its lock, whichever user made it."""
        model = self._database.parent if path.is_dir() else self._database
        with suppress(OSError):
            status = model.stat()
            # In a folder such as /tmp, being allowed to write gives no right to others' files.
            if status.st_mode & stat.S_ISVTX:
                return
            path.chmod(status.st_mode & 0o777)
            if sys.platform != "win32":
                os.chown(path, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)

    def _remove(self, *entries: Path) -> None:
        """Remove these from the lock's folder, and the folder if that leaves it empty."""
        for entry in entries:
            shutil.rmtree(entry, ignore_errors=True)
            with suppress(OSError):
                entry.unlink()
        with suppress(OSError):
            self._folder.rmdir()


def reserve(database: Path) -> None:
    """Keep other hosts out until this process next locks the database, or ends."""
    _reserved[database] = HostLock.acquire(database)


@atexit.register
def _release_reservations() -> None:
    for lock in _reserved.values():
        lock.release()


def _wait_for_expiry(owner: Path) -> bool:
    """True once its heartbeat has stopped, and False if the owner leaves or is still recovering."""
    deadline = time.monotonic() + EXPIRY_SECONDS
    try:
        first = owner.read_bytes()
        while (latest := owner.read_bytes()) == first:
            if time.monotonic() > deadline:
                return True
            time.sleep(_POLL_SECONDS)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return False
    if _host_of(owner) == _RECOVERING:
        return False
    user = latest.decode(errors="replace").partition("\n")[0]
    raise DatabaseInUseError(
        f"it is in use on another host, or through another mount of its folder ({user}). {_REMEDY}"
    )


def _copy_database(source: Path, target: Path) -> None:
    """The old owner may wake up meanwhile. What it adds is harmless unless it restarts the log."""
    log, copied_log = _beside(source, "-wal"), _beside(target, "-wal")
    while True:
        header = _header_of(log)
        shutil.copyfile(source, target)
        copied_log.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            shutil.copyfile(log, copied_log)
        if _header_of(log) == header:
            break
    with closing(sqlite3.connect(target)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    with target.open("r+b") as file:
        os.fsync(file.fileno())


def _header_of(path: Path) -> bytes | None:
    """A file's first bytes, or None if it is missing."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file.read(_WAL_HEADER_BYTES)
    return None


def _version_of(log: Path) -> tuple[int, int] | None:
    """Its size and the time of its last change, or None if it is missing or empty."""
    # Opening a file, unlike a bare stat, makes NFS ask the server.
    with suppress(FileNotFoundError), log.open("rb") as file:
        status = os.fstat(file.fileno())
        return (status.st_size, status.st_mtime_ns) if status.st_size else None
    return None


def _without_links(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0))


def _heartbeat() -> bytes:
    """Always of one length, so that rewriting it needs no space on the disk."""
    text = f"process {os.getpid()} on {socket.gethostname()[:100]}\n{secrets.token_hex(8)}"
    return text.encode().ljust(_HEARTBEAT_BYTES)


def _owner_name(host: str) -> str:
    return f"{host}.{secrets.token_hex(8)}.owner"


def _host_of(owner: Path) -> str:
    return owner.name.partition(".")[0]


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
