"""The package's listing shows its design. `make lint` checks the layers and circles of folders."""

import graphlib
import re
from importlib import import_module
from pathlib import Path

import grimp
import pytest

from unipd.runtime import moved

ROOT = Path(__file__).parent.parent


def listing(folder):
    return [x for x in folder.iterdir() if x.suffix == ".py" or any(x.glob("*.py"))]


def test_no_folder_is_crowded():
    assert len(list((ROOT / "unipd").glob("*.py"))) <= 4
    sizes = {x.parent: len(listing(x.parent)) for x in (ROOT / "unipd").glob("*/**/__init__.py")}
    assert {folder: size for folder, size in sizes.items() if size > 14} == {}


def test_the_tests_have_the_folders_of_the_package():
    package, tests = (
        {x.name for x in listing(ROOT / top) if x.is_dir()} for top in ("unipd", "tests")
    )
    assert tests == package | {"released"}


def test_no_module_imports_itself_by_any_detour():
    graph = grimp.build_graph("unipd", cache_dir=None)  # it sees imports inside functions too
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "unipd.kernels.taut_string" in imports["unipd.operators.penalties.taut_string"]
    graphlib.TopologicalSorter(imports).prepare()  # which raises on a circle


def test_the_docs_name_only_files_that_exist():
    text = "".join(
        (ROOT / "docs" / page).read_text("utf-8") for page in ("architecture.md", "a-solve.md")
    )
    names = set(re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", text))
    assert len(names) > 20
    assert [x for x in names if not ((ROOT / "unipd" / x).exists() or (ROOT / x).exists())] == []


@pytest.mark.parametrize("old", moved.HOMES)
def test_a_module_that_has_moved_still_gives_its_classes(old):
    home = import_module(moved.HOMES[old])
    classes = {
        k: x for k, x in vars(home).items() if isinstance(x, type) and x.__module__ == home.__name__
    }
    assert classes and all(getattr(import_module(old), k) is x for k, x in classes.items())
    assert not hasattr(import_module(old), "Absent")
