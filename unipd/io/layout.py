"""Work out from its first lines how a table is written: separator, header and decimal mark."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from statistics import multimode

from unipd.io.cells import either_number, flaw, folded, tidy
from unipd.io.source import quoted, refusal

TARGET_NAMES = ("target", "label", "class", "y")

Row = tuple[int, list[str]]  # the number of the line on which it starts, and its cells


@dataclass(frozen=True)
class Layout:
    """How a table is written."""

    separator: str
    decimal: str
    width: int
    names: tuple[str, ...] | None
    first_line: int  #: of the data


def rows(
    path: str, lines: Iterable[str], separator: str, first_line: int = 1, *, strict: bool = True
) -> Iterator[Row]:
    """The rows that are not empty, without the empty cells at their ends.

    If `strict`, quotation marks that do not enclose a whole cell are refused.
    """
    wanted = islice(lines, first_line - 1, None)
    reader = csv.reader(wanted, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise refusal(path, line, f"{error}. Check the quotation marks.") from None


def detect(
    path: str,
    sample: list[str],
    separators: str,
    header: bool | None,
    decimal: str | None,
    target: object,
) -> Layout:
    """The layout of the table that starts with `sample`. What is in doubt is refused."""
    tables = {separator: _split(path, sample, separator) for separator in separators}
    separator = max(tables, key=lambda separator: _merit(tables[separator], separator))
    table = tables[separator]
    if (width := _width(table)) <= 1:  # perhaps an open quotation mark has swallowed the table
        table = list(rows(path, sample, separator))
    above, data = _divide(path, table, width, header, target)
    names = None if header is False else _names(path, above, width)
    return Layout(
        separator,
        decimal or _decimal(path, data, separator),
        len(names) if names else width,
        names,
        first_line=data[0][0] if data else above[-1][0] + 1 if above else 1,
    )


def _split(path: str, sample: list[str], separator: str) -> list[Row]:
    table: list[Row] = []
    with suppress(ValueError):  # under a wrong separator, a cell may be too long
        for row in rows(path, sample[:1000], separator, strict=False):  # a title may quote freely
            table.append(row)
    return table


def _width(table: list[Row]) -> int:
    """The commonest length among rows with numbers, so that titles do not outvote a few rows."""
    lengths = [len(cells) for _, cells in table if any(map(_numeric, cells))]
    return max(multimode(lengths or [len(cells) for _, cells in table]), default=0)


def _numeric(cell: str) -> bool:
    return either_number(cell) is not None


def _merit(table: list[Row], separator: str) -> tuple[bool, bool, float]:
    """A separator should split the rows, and into numbers. The space is the last resort."""
    cells = [cell for _, row in table[-20:] for cell in row[:50]]
    return _width(table) > 1, separator != " ", sum(map(_numeric, cells)) / max(len(cells), 1)


def _divide(
    path: str, table: list[Row], width: int, header: bool | None, target: object
) -> tuple[list[Row], list[Row]]:
    """The rows above the data (titles and header), and the data."""
    for i, (line, cells) in enumerate(table):
        found, full = [cell.strip() for cell in cells if _numeric(cell)], len(cells) >= width
        if full and header is not None and (header or found):
            return table[: i + header], table[i + header :]
        if not found or _is_title(table, i, width):
            continue
        if i == 0 or len(table[i - 1][1]) < width:  # no header yet: this may be one with numbers
            words = {folded(cell) for cell in cells if not _numeric(cell)}
            words -= {folded(cell) for _, later in table[i + 1 : i + 100] for cell in later}
            if words & {"target", "label", "class", folded(str(target))} and header is None:
                return table[: i + 1], table[i + 1 :]
            if len(found) > 2 and found == [str(j) for j in range(len(found))] and full:
                problem = "0, 1, 2, … may be column names or data. Set the header option."
                raise refusal(path, line, problem)
        return table[:i], table[i:]
    # Without any number, the first full row is the header and the rest will be refused as text.
    start = next((i + 1 for i, (_, cells) in enumerate(table) if len(cells) >= width), 0)
    return table[:start], table[start:]


def _is_title(table: list[Row], i: int, width: int) -> bool:
    """Whether row i, which holds a number, is a title all the same, such as "Sales, 2024"."""
    cells = table[i][1]
    words = sum(not _numeric(cell) for cell in cells)
    if len(cells) < width and 2 * words >= len(cells):
        return True
    # Otherwise it must be unfit for data, and the first full row after it must be the first header.
    following = next((later for _, later in table[i + 1 :] if len(later) >= width), None)
    return (
        (len(cells) < width or words > 1)
        and following is not None
        and not any(map(_numeric, following))
        and all(len(earlier) < width for _, earlier in table[:i])
    )


def _names(path: str, above: list[Row], width: int) -> tuple[str, ...] | None:
    """The header. Only its first cell may be empty, as above the row numbers that pandas writes."""
    headers = [(line, cells) for line, cells in above if len(cells) >= width and all(cells[1:])]
    if not above or (not headers and len(above[-1][1]) == 1):
        return None
    line, cells = above[-1]
    if not headers:
        problem = f"it names {sum(map(bool, cells))} of {width} columns. Name them all, or none."
        raise refusal(path, line, problem)
    if headers[0][0] != line:
        problem = f"it and line {headers[0][0]} both look like headers. Keep one row of names."
        raise refusal(path, line, problem)
    names: dict[str, None] = {}
    for column, name in enumerate(map(tidy, [cells[0].removeprefix("# "), *cells[1:]]), 1):
        twice = f"the name {quoted(name)} occurs twice. Rename one." if name in names else None
        if complaint := flaw(name) or twice:
            raise refusal(path, line, complaint, column)
        names[name] = None
    return tuple(names)


def _decimal(path: str, data: list[Row], separator: str) -> str:
    """The decimal mark, from a number in which it cannot be grouping thousands."""
    doubtful = None
    for line, cells in data:
        for column, cell in enumerate(map(str.strip, cells), 1):
            if ("," in cell or "." in cell) and _numeric(cell):
                mark = "," if "," in cell else "."
                grouped = re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell)
                if not grouped or (mark == "." and separator != ";"):
                    return mark
                doubtful = doubtful or (line, column, cell)
    if doubtful:
        line, column, cell = doubtful
        problem = (
            f"the mark in {cell} may be decimal, or may group thousands. "
            "Set the decimal option, or save the numbers without grouping."
        )
        raise refusal(path, line, problem, column)
    return "."
