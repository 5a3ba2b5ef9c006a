"""The record of what programs may rely on, one promise a line, and what would break one."""

import argparse
import ast
from pathlib import Path

from interface import outputs
from unipd.cli.arguments import parser
from unipd.cli.console import Exit

FILE = Path(__file__).with_name("record.txt")

_HEADING = """\
# What programs written against unipd may rely on. `make interface` writes this file.
# A line may be added, and a signature may gain optional arguments. Nothing else may change.
"""


def render(modules):
    sections = [
        [line for x in module.members for line in _lines(module.name, x)] for module in modules
    ]
    sections.append(list(_command("unipd", parser())))
    sections.append([f"exit code {code.value}: {code.name.lower()}" for code in Exit])
    sections.extend(outputs.sections())
    return _HEADING + "".join("\n" + "\n".join(lines) + "\n" for lines in sections)


def _lines(owner, entry):
    name = f"{owner}.{entry.name}"
    yield name + entry.signature + (entry.value and f" = {entry.value}")
    if entry.base:
        yield f"{name} derives from {entry.base}"
    yield from (f"{name}.{field}" for field in entry.fields)
    for member in entry.members:
        yield from _lines(name, member)


def _command(name, command):
    for action in command._actions:  # argparse has no public way to list them
        if isinstance(action, argparse._SubParsersAction):
            for word, subcommand in action.choices.items():
                yield from _command(f"{name} {word}", subcommand)
        elif action.option_strings:
            value = "" if action.nargs == 0 else f" VALUE, by default {action.default}"
            yield from (f"{name} {flag}{value}" for flag in action.option_strings)
            yield from (f"{name} {action.option_strings[0]} {x}" for x in action.choices or ())
    if positionals := [action for action in command._actions if not action.option_strings]:
        spelling = {"+": "{}...", "*": "[{}...]"}
        yield " ".join(
            [name, *(spelling.get(x.nargs, "{}").format(x.metavar) for x in positionals)]
        )


def breaks(recorded, present):
    """A sentence for each promise of the `recorded` text that the `present` one does not keep."""
    now, faults = _promises(present), []
    for name, old in _promises(recorded).items():
        if name not in now:
            faults.append(f"{name}{old} is gone.")
        elif old and not (now[name] and _accepts(now[name], old)):
            faults.append(f"{name} has changed\n  from {old}\n  to   {now[name]}")
    return faults


def _promises(text):
    """The signature of each line, if it has one, under the rest of that line."""
    lines = [line.partition("(") for line in text.splitlines() if line and line[0] != "#"]
    return {name: bracket + rest for name, bracket, rest in lines}


def _accepts(new, old):
    """Whether every call that fits the old signature means the same under the new."""
    (order, defaults), (old_order, old_defaults) = _arguments(new), _arguments(old)
    added = defaults.keys() - old_defaults.keys()
    return (
        order[: len(old_order)] == old_order
        and old_defaults.items() <= defaults.items()
        and all(defaults[name] is not None for name in added)
    )


def _arguments(signature):
    """The names that go by position, and each name's default, which is None if it is required."""
    found = ast.parse(f"def f{signature}: ...").body[0].args
    padding = [None] * (len(found.args) - len(found.defaults))
    pairs = zip(
        found.args + found.kwonlyargs, padding + found.defaults + found.kw_defaults, strict=True
    )
    defaults = {name.arg: default and ast.unparse(default) for name, default in pairs}
    stars = {star: "" for star, name in (("*", found.vararg), ("**", found.kwarg)) if name}
    return [name.arg for name in found.args] + ["*"] * ("*" in stars), defaults | stars
