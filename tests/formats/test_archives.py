"""npz files whose members are in bzip2 or LZMA."""

import io
import struct
import time
import tracemalloc
import zipfile
from functools import cache

import numpy as np
import pytest

from proxserve.formats.contents import FileTooLarge, Source, UnreadableFile
from proxserve.formats.reading import read_file
from proxserve.schema.limits import Limits
from tests.support.api import saved

KINDS = pytest.mark.parametrize("kind", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA], ids=["bzip2", "lzma"])
DICTIONARY_AT = 30 + len("A.npy") + 5


def archive_of(kind, **arrays):
    with zipfile.ZipFile(file := io.BytesIO(), "w", kind) as archive:
        for name, array in arrays.items():
            archive.writestr(f"{name}.npy", saved(np.save, array))
    return file.getvalue()


@cache
def bomb(kind):
    return archive_of(kind, A=np.zeros(17_000_000))


def declaring(content, size):
    struct.pack_into("<I", changed := bytearray(content), content.rindex(b"PK\1\2") + 24, size)
    return changed


def read(folder, content, **limits):
    (path := folder / "file").write_bytes(content)
    return read_file(Source(path, folder, Limits(**limits)))[1].arrays


@KINDS
def test_members_are_read(tmp_path, kind):
    arrays = {"A": np.random.default_rng(0).random((400, 400)), "zeros": np.zeros(500_000), "b": np.arange(3)}
    np.testing.assert_equal(read(tmp_path, archive_of(kind, **arrays)), arrays)


@KINDS
@pytest.mark.parametrize(("size", "cause"), [(None, "times its size"), (200, "damaged"), (2**25, "damaged")])
def test_a_bomb_is_refused_soon_and_in_little_memory_whatever_size_it_declares(tmp_path, kind, size, cause):
    content = declaring(bomb(kind), size) if size else bomb(kind)
    limits = {"max_expansion": 5000} if kind == zipfile.ZIP_LZMA else {}  # LZMA cannot reach the default.
    start = time.monotonic()
    tracemalloc.start()
    try:
        with pytest.raises(UnreadableFile, match=cause):
            read(tmp_path, content, **limits)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert time.monotonic() - start < 2


def test_a_huge_dictionary_is_refused_only_if_the_member_could_fill_it(tmp_path):
    content = bytearray(archive_of(zipfile.ZIP_LZMA, A=np.arange(3)))
    struct.pack_into("<I", content, DICTIONARY_AT, 2**31)
    assert read(tmp_path, content)["A"].tolist() == [0, 1, 2]
    with pytest.raises(FileTooLarge, match="dictionary"):
        read(tmp_path, declaring(content, 2**30), max_expansion=10**9)


@KINDS
def test_damage_to_any_byte_is_refused_or_harmless(tmp_path, kind):
    content, refused = archive_of(kind, A=np.arange(9)), 0
    for at in range(len(content)):
        (damaged := bytearray(content))[at] ^= 0x90
        try:
            assert [array.tolist() for array in read(tmp_path, damaged).values()] == [[*range(9)]]
        except UnreadableFile:
            refused += 1
    assert refused > len(content) / 2
