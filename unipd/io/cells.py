"""What the text of one cell means: a number, a name or a label."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from unipd.io.source import quoted, refusal

MAX_NAME = 256  # characters; an array of labels gives each the room of the longest

# Python would read the code 2020_01 as a number, so "?" spoils it. Beside decimal commas, a point
# can only group thousands, and is spoiled too.
_SPELLINGS = {".": str.maketrans("−．_", "-.?"), ",": str.maketrans("−_,.", "-?.?")}


def number(text: str, decimal: str = ".") -> float | None:
    """The number that `text` spells, if any."""
    try:
        return float(text.translate(_SPELLINGS[decimal]))
    except ValueError:
        return None


def either_number(text: str) -> float | None:
    """The number that `text` spells with either decimal mark, if any."""
    return number(text.replace(",", "."))


def numbers(texts: Sequence[str], decimal: str = ".") -> np.ndarray | None:
    """All of `texts` as finite numbers, at C speed. None means: look at them one by one."""
    if decimal != "." or "_" in "".join(texts):
        return None
    try:
        values = np.array(texts, float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def tidy(text: str) -> str:
    """A name or label without padding, and with accents in one form."""
    return unicodedata.normalize("NFC", text.strip().strip("\0"))


def folded(text: str) -> str:
    """What stays of a name when case, letter width and a final full stop are set aside."""
    return unicodedata.normalize("NFKC", text).casefold().strip().removesuffix(".")


def flaw(text: str) -> str | None:
    """Why `text` cannot be a name or a label, if it cannot."""
    if re.search("[\udc80-\udcff]", text):
        return (
            f"{quoted(re.sub('[^ -~]', '?', text))} is in an encoding that the file does not name. "
            "Save it as UTF-8, or set the encoding option (cp1252 for Western Windows)."
        )
    if len(text) > MAX_NAME or "\n" in text:
        return f"{quoted(text)} is not one line of at most {MAX_NAME} characters. Shorten it."
    return None


def doubt_about(words: np.ndarray) -> str | None:
    """Why these labels may not be the classes that they seem, if there is a reason."""
    classes, seen = np.unique(words).tolist(), dict[str, str]()
    for label in classes:
        if (twin := seen.setdefault(folded(label), label)) != label:
            return f"The labels {twin!r} and {label!r} are two classes. Is one misspelled?"
    shapes = {re.sub(r"-?\d[\d.,]*", "0", label) for label in classes}
    if len(classes) > 1 and len(shapes) == 1 and re.match(r"\W*0", shapes.pop()):
        return f"Labels such as {classes[0]!r} are classes. For numbers, save them without units."
    return None


class LabelColumn:
    """Gathers the labels of a file, which are all numbers or all words."""

    def __init__(self, path: str, column: object = None, decimal: str = ".") -> None:
        self.path, self.column, self.decimal = path, column, decimal
        self.spellings: list[np.ndarray] = [np.empty(0, str)]
        self.values: list[np.ndarray] = [np.empty(0)]
        self.first: dict[str, tuple[int, str]] = {}  # where a number and a word were first seen

    def extend(self, lines: Sequence[int], texts: Sequence[str]) -> None:
        """Add the labels of these lines."""
        values = numbers(texts, self.decimal)
        if values is None or "word" in self.first or max(map(len, texts)) > MAX_NAME:
            seen: dict[str, tuple[str, float | None]] = {}
            for line, text in zip(lines, texts, strict=True):
                if text not in seen:
                    seen[text] = self._checked(line, tidy(text))
            values = np.array([seen[text][1] for text in texts], float)
            texts = [seen[text][0] for text in texts]
        else:
            self.first.setdefault("number", (lines[0], texts[0]))
        self.values.append(values)
        self.spellings.append(np.strings.strip(np.array(texts)))

    def _checked(self, line: int, text: str) -> tuple[str, float | None]:
        value = number(text, self.decimal)
        self.first.setdefault("word" if value is None else "number", (line, text))
        problem = flaw(text)
        if not text or (value is not None and not math.isfinite(value)):
            problem = f"the label is {text or 'missing'}. Fill it in, or drop the row."
        elif not problem and len(self.first) == 2:
            (line, word), (other, _) = self.first["word"], self.first["number"]
            problem = (
                f"the label {quoted(word)} is not a number, unlike that on line {other}. "
                "Make the labels all numbers or all words."
            )
        if problem:
            raise refusal(self.path, line, problem, self.column)
        return text, value

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """y, and the labels as they were spelled."""
        labels = np.concatenate(self.spellings)
        return labels if "word" in self.first else np.concatenate(self.values), labels
