import os
import re
import socket
import subprocess
import sys

import pytest

from tests.support.server import DOE


def doe(*arguments, folder, **environment):
    return subprocess.run(
        [*DOE, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


@pytest.mark.slow
def test_the_demo_runs_both_studies_and_leaves_no_files(tmp_path):
    done = doe("demo", folder=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"x120 +8 +8.*x113 +5 +5.*x68 +3 +3.*16 runs", done.stdout, re.DOTALL)
    assert float(re.search(r"Kriging +(\S+) +adequate", done.stdout)[1]) <= 8.9e-6
    assert re.search(r"straight line +\S+ +inadequate.*19 runs", done.stdout, re.DOTALL)
    assert list(tmp_path.iterdir()) == []


def test_help_does_not_import_the_numerical_libraries():
    check = "import sys, doeservice.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "environment", "cause"),
    [
        (["--database-url", "sqlite:///missing/doe.db"], {}, "unable to open"),
        (["--workers", "0"], {}, "--workers cannot be 0"),
        ([], {"DOE_PORT": "many"}, "DOE_PORT cannot be 'many'"),
    ],
)
def test_a_mistake_gets_one_line_and_no_traceback(tmp_path, arguments, environment, cause):
    done = doe("serve", *arguments, folder=tmp_path, **environment)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    assert cause in line


@pytest.mark.slow
def test_a_port_in_use_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = doe("serve", "--port", str(taken.getsockname()[1]), folder=tmp_path)
    assert done.returncode == 1
    assert "another --host or --port" in done.stderr
