"""The examples in the README and the docs run, and their links and lists are true."""

import ast
import functools
import re
import tomllib
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest

import unipd
from interface.surface import MODULES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    solutions = [x for x in namespace.values() if isinstance(x, unipd.Solution)]
    assert all(solution.gap >= 0 for solution in solutions)


@functools.cache
def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


@functools.cache
def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    return {*slugs, *(f"{slug}-1" for slug in slugs if slugs.count(slug) > 1)}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)]+)", re.sub(r"`[^`]*`", "", prose(page)))
    assert [link for link in links if not resolves(link)] == []


def test_examples_and_figures_import_only_public_names():
    sources = [example for page in PAGES for example in examples(page)]
    sources += [script.read_text("utf-8") for script in (ROOT / "paper_figures").glob("*.py")]
    imported = {
        f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
        for source in sources
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    public = {f"{name}.{x}" for name in MODULES for x in import_module(name).__all__}
    assert {name for name in imported if name.startswith("unipd.")} <= public


def test_the_architecture_lists_the_layers_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    _, *layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]  # all but __main__
    table = prose(ROOT / "docs" / "architecture.md").partition("Beside the package")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert [" | ".join(re.findall(r"`(\w+)", cell)) for cell in cells] == layers


def test_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
