"""A wheel, installed away from the checkout, has all that the service needs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import studies
from tests.support.api import Api

CHECKOUT = Path(__file__).parents[2]
UV = CHECKOUT / ".uv" / "bin" / "uv"


@pytest.mark.skipif(
    not os.environ.get("DOE_TEST_INSTALL"), reason="set DOE_TEST_INSTALL=1; it needs the network"
)
def test_an_installed_wheel_runs_both_studies(new_server, sqlite_url, tmp_path):
    def uv(*arguments):
        subprocess.run([UV, "--quiet", *arguments], cwd=tmp_path, check=True, timeout=600)

    uv("build", CHECKOUT, "--out-dir", "dist")
    uv("venv", "env", "--python", sys.executable)
    uv("export", "--project", CHECKOUT, "--frozen", "--no-emit-project", "-o", "locked.txt")
    [wheel] = tmp_path.glob("dist/*.whl")
    uv("pip", "install", "--python", "env", "--constraints", "locked.txt", wheel)

    server = new_server(sqlite_url, command=[tmp_path / "env" / "bin" / "doe"]).start()
    with server.client() as http:
        studies.check_screening_of_128_factors(Api(http))
        studies.check_kriging_of_the_hyperbola(Api(http))
        # Between them, these read every kind of file that the dashboard has.
        [experiment, *_] = http.get("/v1/experiments").json()["items"]
        for path in (
            "/",
            "/dashboard/static/icon.svg",
            f"/v1/experiments/{experiment['id']}/report",
        ):
            assert http.get(path).status_code == 200
