"""Run commands as the manual gives them."""

import os
import subprocess
import sys
from pathlib import Path


def shell(commands, folder, **environment):
    """What they print, with this environment's `doe` and `python` first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", commands],
        cwd=folder,
        env=os.environ | {"PATH": path, "no_proxy": "*"} | environment,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
