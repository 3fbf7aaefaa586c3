import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

README = Path(__file__).parents[2] / "README.md"


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_session_prints_what_the_readme_says(new_server, sqlite_url):
    pattern = r"```sh\n(API=.*?)```.*?```text\n(.*?)```"
    session, printed = re.search(pattern, README.read_text(), re.DOTALL).groups()
    server = new_server(sqlite_url).start()
    done = subprocess.run(
        ["sh", "-e"],
        input=session,
        env=os.environ | {"DOE_URL": server.url, "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert done.stdout == printed
