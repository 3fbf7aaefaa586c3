"""The commands of openapi/README.md, run in a copy of that folder against a live server."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.server import DOE

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
README = (CHECKOUT / "openapi" / "README.md").read_text()
[PRINTED] = re.findall(r"```text\n(.*?)```", README, re.DOTALL)
GENERATED = ("doe_sdk", "doe.ts", "dist", "node_modules", "package-lock.json", ".*")

pytestmark = pytest.mark.skipif(
    not os.environ.get("DOE_TEST_INSTALL"), reason="set DOE_TEST_INSTALL=1; it needs the network"
)


def commands(language):
    [block] = re.findall(rf"```sh\n(cd {language}\n.*?)```", README, re.DOTALL)
    return block


@pytest.fixture
def folder(tmp_path):
    ignored = shutil.ignore_patterns(*GENERATED)
    return shutil.copytree(CHECKOUT / "openapi", tmp_path / "openapi", ignore=ignored)


@pytest.fixture
def shell(new_server, sqlite_url, folder):
    """Run commands that must neither fail nor warn, beside a service that asks for a key."""
    create_key = [*DOE, "keys", "create", "--database-url", sqlite_url]
    key = subprocess.run(create_key, capture_output=True, text=True, check=True).stdout.strip()
    environment = os.environ | {
        "DOE_URL": new_server(sqlite_url).start().url,
        "DOE_KEY": key,
        "PATH": os.pathsep.join([str(CHECKOUT / ".uv" / "bin"), os.environ["PATH"]]),
        "no_proxy": "127.0.0.1," + os.environ.get("no_proxy", ""),
        # Only what npm says about its own set-up; the generator's messages are not npm's.
        "npm_config_loglevel": "error",
    }

    def run(script):
        done = subprocess.run(
            ["sh", "-ec", script],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout
        # openapi-typescript marks a warning with this sign, and has no flag to fail on one.
        assert "⚠" not in done.stdout, done.stdout
        return done.stdout

    return run


def test_the_python_client_runs_the_example_and_parses_every_answer(shell, folder):
    assert shell(commands("python")).endswith(PRINTED)

    modules = [path.stem for path in (folder / "python" / "doe_sdk" / "models").glob("*.py")]
    assert {"inputs", "outputs", "verdict"} <= set(modules)
    assert [name for name in modules if re.search(r"_(type_\d+|item|property|body)$", name)] == []

    shutil.copytree(HERE / "tour", folder / "python" / "tour")
    run_example = commands("python").splitlines()[-1]
    shell("cd python\n" + run_example.replace("example.py", "python -m tour"))


def test_the_typescript_client_runs_the_example_and_refuses_wrong_code(shell, folder):
    shutil.copy(HERE / "expectations.ts", folder / "typescript")
    assert shell(commands("typescript")).endswith(PRINTED)
    assert (folder / "typescript" / "dist" / "expectations.js").exists()
