import re

import pytest
from typer.testing import CliRunner

from doeservice.cli import serve
from doeservice.cli.common import CommandError
from doeservice.cli.main import app
from tests.support.api import answer


def doe(url, *arguments):
    # `doe serve` leaves its flags in the environment, and the runner restores these.
    environment = {"DOE_DATABASE_URL": url, "DOE_HOST": None, "DOE_AUTH": None}
    return CliRunner().invoke(app, arguments, env=environment, catch_exceptions=False)


def create_key(url, *flags):
    created = doe(url, "keys", "create", *flags)
    [secret] = created.stdout.splitlines()
    return re.search(r"key_\w+", created.stderr)[0], secret


def test_a_key_works_from_its_creation_to_its_revocation(database_url, start_api):
    id, secret = create_key(database_url, "--role", "read", "--workspace", "lab", "--name", "[b]")
    api, headers = start_api(database_url), {"Authorization": f"Bearer {secret}"}
    answer(api.http.get("/v1/experiments"), 401)
    answer(api.http.get("/v1/experiments", headers=headers))
    answer(api.http.post("/v1/experiments", headers=headers), 403)
    listed = doe(database_url, "keys", "list").stdout
    assert re.search(rf"{id} +\[b\] +lab +read +\S+ +active", listed)
    assert secret not in listed + str(api.contents())

    doe(database_url, "keys", "revoke", id)
    answer(api.http.get("/v1/experiments", headers=headers), 401)
    assert re.search(rf"{id} .* revoked", doe(database_url, "keys", "list").stdout)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["revoke", "key_0"], "no key with that id"),
        (["create", "--workspace", "a b"], "workspace's name"),
        # What Python makes of an argument that is not in the locale's encoding.
        (["revoke", "caf\udce9"], "no key with that id"),
        (["create", "--name", "caf\udce9"], "printable"),
    ],
)
def test_a_mistake_with_keys_is_explained(sqlite_url, arguments, cause):
    create_key(sqlite_url)
    with pytest.raises(CommandError, match=cause):
        doe(sqlite_url, "keys", *arguments)


def test_serving_beyond_loopback_takes_a_live_key_or_an_explicit_choice(sqlite_url, monkeypatch):
    """Nothing here opens a socket, even if the guard fails."""
    reached = []
    monkeypatch.setattr(serve, "_check_port", lambda settings: reached.append("port"))
    monkeypatch.setattr(serve, "_run", lambda settings: reached.append("server"))

    def starts(*flags):
        reached.clear()
        try:
            doe(sqlite_url, "serve", *flags)
        except CommandError as error:
            return bool(reached) or "doe keys create" not in str(error)
        return reached == ["port", "server"]

    assert starts()
    assert not any(starts("--host", host) for host in ("0.0.0.0", "::", "doe.example"))
    assert starts("--host", "0.0.0.0", "--auth", "off")
    id, _ = create_key(sqlite_url)
    assert starts("--host", "0.0.0.0")
    doe(sqlite_url, "keys", "revoke", id)
    assert not starts("--host", "0.0.0.0")
