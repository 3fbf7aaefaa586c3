import re
from pathlib import Path

import pytest

from doeservice.settings import Settings

MANUAL = Path(__file__).parents[1] / "docs" / "operating.md"


def test_the_manual_has_every_setting_with_its_default():
    rows = re.findall(r"^\| `DOE_(\w+)` \| (?:`(.*?)` )?\|", MANUAL.read_text(), re.MULTILINE)
    assert {name.lower(): default for name, default in rows} == {
        name: str(field.default or "") for name, field in Settings.model_fields.items()
    }


@pytest.mark.parametrize("protocol", ["tcp", "udp", "sctp"])
def test_the_variables_of_a_kubernetes_service_are_ignored(monkeypatch, protocol):
    usual = Settings()
    # Services named `doe`, `doe-database`, `doe-max` and so on, after every setting.
    words = [f"doe_{field}".upper().split("_") for field in Settings.model_fields]
    for name in {"_".join(each[:end]) for each in words for end in range(1, len(each) + 1)}:
        monkeypatch.setenv(f"{name}_SERVICE_HOST", "10.0.0.11")
        monkeypatch.setenv(f"{name}_SERVICE_PORT", "80")
        monkeypatch.setenv(f"{name}_PORT", f"{protocol}://10.0.0.11:80")
        monkeypatch.setenv(f"{name}_PORT_80_{protocol.upper()}_PORT", "80")
    assert Settings() == usual


def test_a_mistyped_port_is_still_refused(monkeypatch):
    monkeypatch.setenv("DOE_PORT", "80o0")
    with pytest.raises(ValueError, match="port"):
        Settings()
