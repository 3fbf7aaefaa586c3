"""A script that kills the simulators' process groups if the runner is killed itself.

Until the runner's pipe closes, it reads one JSON message from each line:

- `["starting", paths]`: a program is about to start, and will print to these files;
- `["started", group]`: it has started in this process group, or has failed to if that is null;
- `["ended", group]`: the group's program has exited.
"""

import json
import os
import signal
import sys
from contextlib import suppress
from glob import glob


def main() -> None:
    groups: set[int] = set()
    output_paths: list[str] = []
    for line in sys.stdin:
        if not line.endswith("\n"):
            # The runner was killed while it wrote this.
            break
        match json.loads(line):
            case ["starting", paths]:
                output_paths = paths
            case ["started", group]:
                output_paths = []
                if group is not None:
                    groups.add(group)
            case ["ended", group]:
                groups.discard(group)
    if output_paths:
        groups |= _groups_printing_to(output_paths)
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _groups_printing_to(paths: list[str]) -> set[int]:
    """Find a program whose process id the runner had no time to send. This needs Linux's /proc.

    A new process holds the runner's pipe open until it has its own output files and process group,
    so the search cannot come too early.
    """
    groups = set()
    for link in glob("/proc/[0-9]*/fd/[12]"):  # noqa: PTH207 (pathlib would slow the start)
        with suppress(OSError):
            if os.readlink(link) in paths:  # noqa: PTH115
                groups.add(os.getpgid(int(link.split("/")[2])))
    return groups


if __name__ == "__main__":
    main()
