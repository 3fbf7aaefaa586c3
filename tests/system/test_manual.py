"""The manual's commands print what it says, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from tests.support.manual import shell

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("*/README.md"), *ROOT.glob("docs/**/*.md")]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def words(printed):
    return re.sub(r"[─\s]+", " ", printed).strip()


def test_the_readme_leads_from_one_file_and_one_command_to_the_important_factors(tmp_path):
    _, (_, study), (_, command), (_, shown) = BLOCK.findall((ROOT / "README.md").read_text())
    (tmp_path / "study.yaml").write_text(study)
    assert words(shell(command, tmp_path)) == words(shown)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(service_url, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for language, text in BLOCK.findall((ROOT / "docs/tutorial.md").read_text()):
        if language == "sh":
            printed = words(shell(text, tmp_path, DOE_URL=service_url))
            continue
        assert NUMBER.sub("#", printed) == NUMBER.sub("#", words(text))
        found, shown = (list(map(float, NUMBER.findall(each))) for each in (printed, text))
        # Tables have six digits. The last two may depend on the machine's rounding.
        assert found == pytest.approx(shown, rel=1e-4)
    assert "wing model" in (tmp_path / "wing.html").read_text()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", BLOCK.sub("", page.read_text())):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []
