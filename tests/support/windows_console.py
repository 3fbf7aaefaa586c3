"""Under Wine: run a command in a console, and end it as the word on standard input says.

The word is `ctrl-c` or `kill`. Wine 8 does not deliver Ctrl-Break.
"""

import ctypes
import signal
import subprocess
import sys


def run_in_this_console(command):
    # The setting that ignores Ctrl-C is inherited.
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    signal.signal(signal.SIGINT, lambda *_: None)
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
    try:
        if sys.stdin.readline().strip() == "ctrl-c":
            ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
            process.wait(60)
    finally:
        process.kill()


if __name__ == "__main__":
    if sys.argv[1] == "--inside":
        run_in_this_console(sys.argv[2:])
    else:
        subprocess.run(
            [sys.executable, "-P", __file__, "--inside", *sys.argv[1:]],
            stdin=sys.stdin,
            stdout=sys.stdout,
            stderr=sys.stderr,
            creationflags=subprocess.CREATE_NO_WINDOW,
            check=True,
        )
