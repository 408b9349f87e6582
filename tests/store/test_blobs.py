from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from proxserve.store import arrays
from proxserve.store.blobs import BlobGone

VALUES = np.arange(6000.0).reshape(200, 30)


def files(tmp_path):
    return list((tmp_path / "blobs").glob("*/*"))


@pytest.mark.parametrize("shape", [(), (7,), (5000,), (200, 30), (10, 20, 30)])
def test_arrays_come_back_as_column_major_float64(store, monkeypatch, shape):
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 5000)
    values = np.random.default_rng(0).integers(100, size=shape, dtype=np.int16)
    loaded = store.arrays.load(store.arrays.save("owner", values))
    assert (loaded.dtype, loaded.shape, loaded.flags.f_contiguous) == (np.float64, shape, True)
    np.testing.assert_array_equal(loaded, values)


def test_equal_arrays_share_a_file_until_the_last_owner_goes(store, tmp_path):
    stored = store.arrays.save("first", VALUES)
    store.arrays.save("second", np.asfortranarray(VALUES))
    store.blobs.release("first")
    assert len(files(tmp_path)) == 1
    store.blobs.release("second")
    assert files(tmp_path) == []
    with pytest.raises(BlobGone):
        store.arrays.share("third", stored)


def test_collection_never_takes_a_file_from_a_new_owner(store):
    def churn(owner):
        for _ in range(150):
            assert store.arrays.load(store.arrays.save(owner, VALUES))[-1, -1] == 5999
            store.blobs.release(owner)

    with ThreadPoolExecutor() as pool:
        list(pool.map(churn, ["a", "b"]))


def test_the_sweep_removes_only_what_has_no_record(store, tmp_path):
    kept = store.arrays.save("job:kept", VALUES)
    store.redis.hset("proxserve:job:kept", "format", 1)
    store.arrays.save("job:crashed", VALUES + 1)
    (tmp_path / "blobs" / "scratch" / "half-written").mkdir()
    store.blobs.sweep()
    assert len(files(tmp_path)) == 3
    store.blobs.sweep(abandoned_after=0)
    assert len(files(tmp_path)) == 1
    np.testing.assert_array_equal(store.arrays.load(kept), VALUES)
