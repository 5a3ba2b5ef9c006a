"""From a path to lines of text: decompression, decoding and progress."""

import bz2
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
#: First bytes that tell the encoding. UTF-32 comes first, since its mark begins with UTF-16's.
_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"([^\0]\0){3}": "utf-16-le",  # no mark, but Latin letters
    rb"(\0[^\0]){3}": "utf-16-be",
}
# What decoders raise for bytes that are not what they should be.
_DAMAGE = (EOFError, OSError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Source:
    """An open file, seen through its compression."""

    path: str
    stream: Any
    report_progress: Callable[[], object]
    resources: ExitStack  #: closed with the file

    def starts_with(self, prefix: bytes) -> bool:
        """Whether the content begins so. Nothing is used up."""
        return self.stream.peek(len(prefix)).startswith(prefix)

    def blocks(self, encoding: str | None) -> Iterator[list[str]]:
        """The lines, some at a time. Bytes that do not decode are kept as surrogates, so that
        they are refused only where they matter, and not in a title or a comment."""
        start = self.stream.peek(8)
        told = (name for pattern, name in _ENCODINGS.items() if re.match(pattern, start))
        try:
            text = io.TextIOWrapper(self.stream, next(told, encoding or "utf-8"), "surrogateescape")
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding. Try utf-8 or cp1252.") from None
        self.resources.enter_context(text)
        while block := text.readlines(BLOCK):
            self.report_progress()
            if "\ufeff" in "".join(block):  # where marked files were joined
                block = [line.lstrip("\ufeff") for line in block]
            block[-1] = block[-1].removesuffix("\x1a")  # how DOS tools end a file
            yield block


@contextmanager
def opened(path: str, progress: bool | None) -> Iterator[Source]:
    """Open a file, plain or compressed as its first bytes say. It may be a pipe."""
    with ExitStack() as stack:
        raw = stack.enter_context(open(path, "rb"))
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

        def report_progress() -> None:
            if raw.seekable():
                bar.update(raw.tell() - bar.n)

        try:
            yield Source(path, _decompressed(raw, stack), report_progress, stack)
        except _DAMAGE as error:
            if getattr(error, "errno", None):  # the system's fault, not the file's
                raise
            raise ValueError(
                f"{path} is cut short or damaged ({error}). Copy or download it again."
            ) from None


def _decompressed(stream: Any, resources: ExitStack) -> Any:
    for _ in range(2):  # a download may compress a file that was compressed already
        start = stream.peek(8)
        for magic, opener in _ARCHIVES.items():
            if re.match(magic, start):
                stream = resources.enter_context(opener(stream))
    return stream


def refusal(path: str, line: int, problem: str, column: object = None) -> ValueError:
    """An error that says where in a file the problem is."""
    return ValueError(
        f"{path}, line {line}{'' if column is None else f', column {column}'}: {problem}"
    )


def quoted(text: str) -> str:
    """Text from a file, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
