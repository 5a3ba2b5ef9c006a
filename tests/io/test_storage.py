"""Files are whole, of the right kind and of a known version, or they are refused."""

import errno
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from unipd.runtime.storage import FileKind

NOTE = FileKind("note")
ARRAYS = {"state/w": np.arange(6.0).reshape(2, 3).T, "key": np.uint32(7), "none": np.empty((0, 2))}


@pytest.fixture
def path(tmp_path):
    NOTE.save(tmp_path / "saved", {"gap": np.inf, "rounds": np.int64(3)}, ARRAYS)
    return tmp_path / "saved"


def assert_whole(path):
    header, arrays = NOTE.load(path)
    assert (header, list(arrays)) == ({"gap": np.inf, "rounds": 3}, list(ARRAYS))
    for name, array in ARRAYS.items():
        assert_array_equal(arrays[name], array, strict=True)


def test_a_file_comes_back_and_numpy_opens_it(path):
    assert_whole(path)
    with np.load(path) as arrays:
        assert arrays["key"] == 7


def test_a_file_cut_anywhere_is_refused(path, file):
    whole = path.read_bytes()
    for length in range(0, len(whole), 3):
        with pytest.raises(ValueError, match="data is cut short"):
            NOTE.load(file(whole[:length]))


def test_a_changed_byte_is_refused_or_harmless(path, file):
    whole, refusals = path.read_bytes(), []
    for k in range(0, len(whole), 7):
        try:
            assert_whole(file(whole[:k] + bytes([whole[k] ^ 0x41]) + whole[k + 1 :]))
        except ValueError as error:
            refusals.append(str(error))
    assert refusals
    assert all("damaged" in text or "not a unipd note" in text for text in refusals)


def test_foreign_and_newer_files_are_refused_by_name(path, file):
    np.savez(path.with_suffix(".npz"), w=1)
    for foreign in file("1 1:1\n"), path.with_suffix(".npz"):
        with pytest.raises(ValueError, match="not a unipd note file"):
            NOTE.load(foreign)
    with pytest.raises(ValueError, match="saved is a note file, not a model file"):
        FileKind("model").load(path)
    FileKind("note", (None,)).save(path, {}, {})
    with pytest.raises(ValueError, match=r"saved is a note file of format 2.* Upgrade"):
        NOTE.load(path)


def test_a_newer_format_is_named_however_it_is_laid_out(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", '{"kind":"note","version":7,"body":[]}')
    with pytest.raises(ValueError, match=r"format 7.* Upgrade"):
        NOTE.load(path)


def test_migrations_run_in_order_from_the_version_of_the_file(path):
    steps = (lambda h, a: ({"x": h["rounds"] + 1}, a), lambda h, a: ({"x": 10 * h["x"]}, a))
    assert FileKind("note", steps).load(path)[0] == {"x": 40}
    FileKind("note", steps[:1]).save(path, {"x": 5}, {})
    assert FileKind("note", steps).load(path)[0] == {"x": 50}


def test_nothing_is_pickled_or_unpickled(path):
    objects = np.array([{}], object)
    with pytest.raises(ValueError, match="allow_pickle"):
        NOTE.save(path, {}, {"w": objects})
    assert_whole(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", '{"kind":"note","version":1,"header":{},"arrays":["w"]}')
        with archive.open("w.npy", "w") as member:
            np.save(member, objects)
    with pytest.raises(ValueError, match="allow_pickle"):
        NOTE.load(path)


def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*saved'"):
        NOTE.save(path, {}, {"w": np.ones(9)})
    assert_whole(path)
    assert list(path.parent.iterdir()) == [path]


def test_a_kill_during_a_write_leaves_the_earlier_file(path):
    program = """if True:
        import os, sys, numpy
        from unipd.runtime import storage
        class Fatal:
            def __array__(self, *args, **kwargs):
                os.kill(os.getpid(), 9)
        storage.FileKind("note").save(sys.argv[1], {}, {"a": numpy.ones(9999), "b": Fatal()})
    """
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -9
    assert_whole(path)


def test_a_link_and_permissions_outlast_a_write(path):
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    NOTE.save(link, {"new": 1}, {})
    assert link.is_symlink()
    assert (NOTE.load(path)[0], path.stat().st_mode & 0o777) == ({"new": 1}, 0o600)
