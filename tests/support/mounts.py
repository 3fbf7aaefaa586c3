"""Two hosts' views of one folder. Like hosts, two FUSE mounts share no cache and no locks."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest


@contextmanager
def mounted(point, *command):
    """Skips the test where this user cannot mount that."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    point.mkdir()
    attempt = subprocess.run([*command, point], capture_output=True, text=True, check=False)
    if attempt.returncode:
        pytest.skip(f"cannot mount: {attempt.stderr.strip()}")
    try:
        yield point
    finally:
        unmount = ["fusermount", "-uz"] if command[0] == "bindfs" else ["umount", "--lazy"]
        subprocess.run([*unmount, point], check=True)


@contextmanager
def two_mounts(folder):
    """Of `folder / "disk"`."""
    disk = folder / "disk"
    disk.mkdir()
    with ExitStack() as stack:
        yield [
            stack.enter_context(mounted(folder / name, "bindfs", "--no-allow-other", disk))
            for name in ("host a", "host b")
        ]
