import pytest

from proxserve.settings import Settings
from proxserve.store.connection import DEFAULT_TENANT
from proxserve.store.store import Store
from tests.support.stores import running_store


@pytest.fixture
def store(tmp_path):
    with running_store(tmp_path) as url:
        yield Store(Settings(redis_url=url, data_dir=tmp_path, blob_url=None, lease_seconds=60))


@pytest.fixture
def own(store):
    return store.of(DEFAULT_TENANT)
