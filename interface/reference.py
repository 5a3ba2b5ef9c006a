"""The API reference: the docstrings, as Markdown."""

import re
import textwrap
from pathlib import Path

FILE = Path(__file__).parent.parent / "docs" / "api.md"

_HEADING = """\
# API reference

Everything [public](architecture.md#what-is-public). `make interface` builds this page from the
docstrings. Every function has the members of `Function`, every algorithm those of `Algorithm`, and
every estimator the [common arguments](estimators.md).
"""


def render(modules):
    index = [f"| [`{x.name}`](#{_anchor(x.name)}) | {', '.join(_links(x))} |" for x in modules]
    blocks = [_HEADING.strip(), "\n".join(["| module | names |", "|---|---|", *index])]
    for module in modules:
        blocks += [f"## {module.name}", _prose(module.doc.splitlines()[0])]
        for entry in module.members:
            blocks += _section(module.name, entry)
    return "\n\n".join(filter(None, blocks)) + "\n"


def _section(module, entry):
    yield f"### {module}.{entry.name}"
    if entry.signature:
        call = textwrap.fill(entry.name + entry.signature, 100, subsequent_indent="    ")
        yield f"```py\n{call}\n```"
    yield from map(_paragraph, entry.doc.split("\n\n"))
    # A member without a docstring of its own is described in that of its class.
    if members := [member for member in entry.members if member.doc]:
        yield "Members:"
        yield "\n".join(_item(member.name + member.signature, member.doc) for member in members)


def _paragraph(text):
    """Prose, an indented formula, or a section such as `Args:` with one item for each name."""
    title, _, body = text.partition("\n")
    if text.startswith("    "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    if title in ("Args:", "Attributes:"):
        pairs = [item.strip().split(": ", 1) for item in re.split(r"\n(?=    \S)", body)]
        lines = [_item(names.replace(", ", "`, `"), doc) for names, doc in pairs]
        return "\n".join([title.replace("Args", "Arguments"), "", *lines])
    return _prose(" ".join(text.split()) if title == "Returns:" else text)


def _item(name, doc):
    return f"- `{name}`: {_prose(' '.join(doc.split()))}"


def _prose(text):
    """Outside backticks, the stars and subscripts of a formula must not turn into emphasis."""
    return re.sub(r"(`[^`]*`)|(\*|(?<![^\W_])_)", lambda found: found[1] or rf"\{found[2]}", text)


def _links(module):
    anchors = [_anchor(f"{module.name}.{entry.name}") for entry in module.members]
    for k, (entry, anchor) in enumerate(zip(module.members, anchors, strict=True)):
        twins = anchors[:k].count(anchor)  # as Path is of path; viewers number those after it
        yield f"[{entry.name}](#{anchor}{f'-{twins}' if twins else ''})"


def _anchor(name):
    return name.replace(".", "").lower()
