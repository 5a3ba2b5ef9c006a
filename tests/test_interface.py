"""The public interface keeps its recorded promises, and its reference is complete and current."""

import re

import pytest

from interface import __main__ as command
from interface import record, reference, surface


@pytest.fixture(scope="module")
def modules():
    return surface.walk()


def test_nothing_recorded_is_removed_or_changed(modules):
    if faults := record.breaks(record.FILE.read_text("utf-8"), record.render(modules)):
        pytest.fail("\n".join(["Programs may rely on these. Restore them.", *faults]), False)


@pytest.mark.parametrize("page", [record, reference], ids=["record", "reference"])
def test_the_written_file_is_current(page, modules):
    assert page.FILE.read_text("utf-8").splitlines() == page.render(modules).splitlines(), (
        f"{page.FILE.name} is out of date. Run `make interface` and commit the result. "
        "Once released, an addition can never be withdrawn."
    )


def test_the_record_holds_what_users_read(modules):
    lines = record.render(modules).splitlines()
    expected = "history.gap", "history.rho of ProximalADMM", "unipd compare --json runs[].primal"
    assert {*expected, "unipd fit --json q", "unipd.estimators.LassoCV.alpha_"} <= set(lines)


def test_every_public_name_is_documented(modules):
    entries = [entry for module in modules for entry in module.members]
    missing = [entry.name for entry in entries if not entry.doc] + [
        f"{entry.name}.{member.name}"
        for entry in entries
        for member in entry.members
        if not (
            member.doc or re.search(rf"^    (\w+, )*{member.name}[,:] ", entry.doc, re.MULTILINE)
        )
    ]
    assert missing == []


@pytest.mark.parametrize(
    ("present", "kept"),
    [
        ("f(a, b=1, *, c=None, d=2)", True),
        ("f(a, b=1, e=0, *, d=2, g=3, c=None, **more)", True),
        ("f(a, b=1, c=None, *, d=2)", True),
        ("g(a, b=1, *, c=None, d=2)", False),
        ("f", False),
        ("f(x, b=1, *, c=None, d=2)", False),
        ("f(a, e=0, b=1, *, c=None, d=2)", False),
        ("f(a, *, b=1, c=None, d=2)", False),
        ("f(a, b=2, *, c=None, d=2)", False),
        ("f(a, b=1, *, c, d=2)", False),
        ("f(a, b=1, *, c=None)", False),
        ("f(a, b=1, *, c=None, d=2, e)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(present, kept):
    assert (record.breaks("f(a, b=1, *, c=None, d=2)", present) == []) == kept


def test_regenerating_refuses_to_drop_a_promise(modules, tmp_path, monkeypatch):
    monkeypatch.setattr(surface, "walk", lambda: modules)
    monkeypatch.setattr(record, "FILE", tmp_path / "record.txt")
    monkeypatch.setattr(reference, "FILE", tmp_path / "api.md")
    record.FILE.write_text("unipd fit --quick\n")
    with pytest.raises(SystemExit, match="unipd fit --quick is gone"):
        command.main([])
    assert record.FILE.read_text() == "unipd fit --quick\n"
    command.main(["--force"])
    assert record.FILE.read_text("utf-8") == record.render(modules)
