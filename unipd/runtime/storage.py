"""Atomic, versioned files of named arrays and a JSON header. Nothing is pickled.

A file is a zip archive that `numpy.load` can open: `header.json`, and a `.npy` for each array.
"""

import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]
Migration = Callable[[Header, Arrays], tuple[Header, Arrays]]

# What zipfile and NumPy raise for bytes that are not what they should be.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, OSError, RuntimeError)

_HEADER = "header.json"


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay one
        with open(path, "wb") as file:
            yield file
        return
    final = Path(path).resolve()  # and so must a link
    draft = final.with_name(f".{final.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):
                shutil.copymode(final, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, final)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
    with suppress(OSError):  # the new name should outlast a power cut, where folders can be synced
        folder = os.open(final.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def array_header(member: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, Fortran order and type of a .npy of `size` bytes, checked before any allocation."""
    short = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if short else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(member)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize != size - member.tell():
        raise ValueError(f"{size} bytes do not make an array of shape {shape}")
    return shape, fortran, dtype


@dataclass(frozen=True)
class FileKind:
    """One kind of file, such as "model", and the history of its format.

    `migrations[k]` turns version k + 1 into version k + 2. To change the format, append one:
    that raises the version, and keeps every earlier file readable.
    """

    name: str
    migrations: tuple[Migration, ...] = ()

    @property
    def version(self) -> int:
        """Of the files that are written now."""
        return len(self.migrations) + 1

    def save(
        self, path: str | os.PathLike[str], header: Header, arrays: Mapping[str, ArrayLike]
    ) -> None:
        """Write a file. If that fails, or the process dies, an earlier file there stays whole."""
        content = {
            "kind": self.name,
            "version": self.version,
            "header": header,
            "arrays": list(arrays),
        }
        with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(content, default=_plain))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(array), allow_pickle=False)

    def load(self, path: str | os.PathLike[str]) -> tuple[Header, Arrays]:
        """The header and the arrays of a file, brought up to the present version."""
        with open(path, "rb") as file:
            # The header's name stands at a fixed place, so even a stump can be recognised.
            start = file.read(30 + len(_HEADER))
            if not (b"PK".startswith(start[:2]) and _HEADER.encode().startswith(start[30:])):
                raise ValueError(f"{path} is not a unipd {self.name} file. Check the path.")
            with self._undamaged(path):
                archive = zipfile.ZipFile(file)
                content = json.loads(archive.read(_HEADER))
                kind, version = content["kind"], int(content["version"])
            if kind != self.name:
                raise ValueError(
                    f"{path} is a {kind} file, not a {self.name} file. Check the path."
                )
            if not 1 <= version <= self.version:
                raise ValueError(
                    f"{path} is a {kind} file of format {version}, and this unipd reads formats "
                    f"up to {self.version}. Upgrade unipd."
                )
            with self._undamaged(path):  # only now, since a newer format may be laid out otherwise
                header = dict(content["header"])
                arrays = {name: _array(archive, name) for name in content["arrays"]}
        for migrate in self.migrations[version - 1 :]:
            header, arrays = migrate(header, arrays)
        return header, arrays

    @contextmanager
    def _undamaged(self, path: object) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, TypeError) as error:
            raise ValueError(
                f"{path} is cut short or damaged ({error}). "
                f"Copy the {self.name} again, or make a new one."
            ) from None


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    content = archive.read(f"{name}.npy")  # whole, so that its checksum is tested first
    member = BytesIO(content)
    array_header(member, len(content))
    member.seek(0)
    return npy.read_array(member, allow_pickle=False)


def _plain(value: Any) -> Any:
    """NumPy and JAX values, as the numbers and lists that JSON takes."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"A header holds only JSON values and arrays, not {type(value).__name__}.")
    return value.tolist()
