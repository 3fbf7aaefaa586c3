"""A script that kills the simulators' process groups if the runner is killed itself.

It reads lines such as +123 and -123 as groups begin and end, until the runner's pipe closes.
"""

import os
import signal
import sys
from contextlib import suppress


def main() -> None:
    groups = set()
    for number in map(int, sys.stdin):
        if number > 0:
            groups.add(number)
        else:
            groups.discard(-number)
    for group in groups:
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


if __name__ == "__main__":
    main()
