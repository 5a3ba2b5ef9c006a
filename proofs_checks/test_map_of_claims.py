"""docs/papers.md names only tests that exist."""

import re
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SECTIONS = (HERE.parent / "docs" / "papers.md").read_text(encoding="utf-8").split("\n## ")[1:]


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.partition(":")[0])
def test_each_claim_names_its_tests(section):
    modules = re.findall(r"`(test_\w+\.py)`", section)
    source = "".join((HERE / module).read_text(encoding="utf-8") for module in modules)
    cells = [line.split("|")[2] for line in section.splitlines() if line.startswith("| ")][1:]
    assert cells
    for cell in cells:
        names = re.findall(r"`(\w+)`", cell)
        assert names and all(f"def test_{name}" in source for name in names), cell
