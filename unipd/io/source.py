"""From a path to lines of text: decompression, decoding and progress."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

BLOCK = 1 << 18  # characters; small enough to stay in the cache while they are parsed

_ARCHIVES: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MARKS = {  # UTF-32 comes first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Source:
    """An open file, seen through its compression."""

    path: str
    stream: Any
    report_progress: Callable[[], object]

    def starts_with(self, prefix: bytes) -> bool:
        return self.stream.peek(len(prefix)).startswith(prefix)

    def blocks(self, encoding: str | None) -> Iterator[list[str]]:
        """The lines, some at a time. Bytes that do not decode are kept as surrogates, so that
        they are refused only where they matter, and not in a title or a comment."""
        marked = (name for mark, name in _MARKS.items() if self.starts_with(mark))
        try:
            text = io.TextIOWrapper(
                self.stream, next(marked, encoding or "utf-8"), "surrogateescape"
            )
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
        while block := text.readlines(BLOCK):
            self.report_progress()
            yield block


@contextmanager
def opened(path: str, progress: bool | None) -> Iterator[Source]:
    """Open a file, plain or compressed as its first bytes say. It may be a pipe."""
    with ExitStack() as stack:
        stream = raw = stack.enter_context(open(path, "rb"))
        for magic, decompressed in _ARCHIVES.items():
            if re.match(magic, raw.peek(8)):
                stream = stack.enter_context(decompressed(raw))
        bar = tqdm(
            desc=os.path.basename(path),
            total=os.fstat(raw.fileno()).st_size,
            unit="B",
            unit_scale=True,
            leave=False,
            delay=0 if progress else 1,
            disable=None if progress is None else not progress,
        )
        stack.enter_context(bar)
        try:
            yield Source(path, stream, lambda: raw.seekable() and bar.update(raw.tell() - bar.n))
        except (
            EOFError,
            OSError,
            UnicodeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            if getattr(error, "errno", None):  # the system's fault, not the file's
                raise
            raise ValueError(
                f"{path} is cut short or damaged ({error}). Copy or download it again."
            ) from None


def refusal(path: str, line: int, problem: str, column: object = None) -> ValueError:
    """An error that says where in a file the problem is."""
    return ValueError(
        f"{path}, line {line}{'' if column is None else f', column {column}'}: {problem}"
    )


def quoted(text: str) -> str:
    """Text from a file, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
