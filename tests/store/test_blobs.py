import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from proxserve.store import arrays
from proxserve.store.blobs import BlobGone
from proxserve.store.folder import Folder
from proxserve.store.integrity import DamagedBlob, computing_with_blobs
from tests.support import damage

VALUES = np.arange(6000.0).reshape(200, 30)


def files(tmp_path):
    return list((tmp_path / "blobs").glob("*/*"))


@pytest.mark.parametrize("shape", [(), (7,), (5000,), (200, 30), (10, 20, 30)])
def test_arrays_come_back_as_column_major_float64(own, monkeypatch, shape):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 5000)
    values = np.random.default_rng(0).integers(100, size=shape, dtype=np.int16)
    loaded = own.arrays.load(own.arrays.save("owner", values))
    assert (loaded.dtype, loaded.shape, loaded.flags.f_contiguous) == (np.float64, shape, True)
    np.testing.assert_array_equal(loaded, values)


def test_equal_arrays_share_a_file_until_the_last_owner_goes(own, tmp_path):
    stored = own.arrays.save("first", VALUES)
    own.arrays.save("second", np.asfortranarray(VALUES))
    own.blobs.release("first")
    assert len(files(tmp_path)) == 1
    own.blobs.release("second")
    assert files(tmp_path) == []
    with pytest.raises(BlobGone):
        own.arrays.share("third", stored)


def test_collection_never_takes_a_file_from_a_new_owner(own):
    def churn(owner):
        for _ in range(150):
            assert own.arrays.load(own.arrays.save(owner, VALUES))[-1, -1] == 5999
            own.blobs.release(owner)

    with ThreadPoolExecutor() as pool:
        list(pool.map(churn, ["a", "b"]))


def test_the_sweep_removes_only_what_has_no_record(store, own, tmp_path):
    kept = own.arrays.save("job:kept", VALUES)
    store.redis.hset("proxserve:job:kept", "format", 1)
    own.arrays.save("job:crashed", VALUES + 1)
    (tmp_path / "blobs" / "scratch" / "half-written").mkdir()
    own.blobs.sweep()
    assert len(files(tmp_path)) == 3
    own.blobs.sweep(abandoned_after=0)
    assert len(files(tmp_path)) == 1
    np.testing.assert_array_equal(own.arrays.load(kept), VALUES)


def test_a_collector_that_was_frozen_cannot_remove_the_same_array_stored_again(store, own):
    own.arrays.save("first", VALUES)
    store.connection.call("release", "first")
    (doomed,) = store.redis.smembers("proxserve:blobs:garbage")
    stored = own.arrays.save("second", VALUES)
    own.blobs.files.remove([doomed])
    np.testing.assert_array_equal(own.arrays.load(stored), VALUES)


def test_tenants_share_no_file_and_each_is_charged_once(store, tmp_path):
    for tenant, owner in ("a", "first"), ("a", "second"), ("b", "third"):
        store.of(tenant).arrays.save(owner, VALUES)
    sizes = [path.stat().st_size for path in files(tmp_path)]
    assert sizes == [store.statistics.stored_bytes(tenant) for tenant in "ab"]
    store.blobs.release("first", "second")
    assert [store.statistics.stored_bytes(tenant) for tenant in "ab"] == [0, sizes[0]]


def test_a_process_hashes_a_file_once_and_again_only_if_it_was_written_to(own, tmp_path, monkeypatch):
    own.arrays.save("owner", VALUES)
    (path,), hashed, digest = files(tmp_path), [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *given: hashed.append(given) or digest(*given))
    another_process = Folder(tmp_path / "blobs")
    for _ in range(3):
        np.testing.assert_array_equal(another_process.load(path.stem), VALUES)
    assert len(hashed) == 1
    damage.flip_a_bit(path)
    with pytest.raises(DamagedBlob):
        another_process.load(path.stem)


def test_damage_under_a_solve_is_noticed_though_the_file_was_mended_since(own, tmp_path):
    def solve_through_damage():
        with computing_with_blobs():
            own.arrays.load(stored)
            damage.write_zeros(*files(tmp_path))
            own.arrays.save("another", VALUES)

    stored = own.arrays.save("owner", VALUES)
    with pytest.raises(DamagedBlob, match="while it was in use"):
        solve_through_damage()
    with computing_with_blobs():
        np.testing.assert_array_equal(own.arrays.load(stored), VALUES)
        own.blobs.release("owner", "another")  # Its removal is no damage.
