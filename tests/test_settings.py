import re
from pathlib import Path

from doeservice.settings import Settings

MANUAL = Path(__file__).parents[1] / "docs" / "operating.md"


def test_the_manual_has_every_setting_with_its_default():
    rows = re.findall(r"^\| `DOE_(\w+)` \| (?:`(.*?)` )?\|", MANUAL.read_text(), re.MULTILINE)
    assert {name.lower(): default for name, default in rows} == {
        name: str(field.default or "") for name, field in Settings.model_fields.items()
    }
