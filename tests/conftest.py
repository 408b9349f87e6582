import pytest
from hypothesis import settings

from proxserve.runtime.settings import Settings
from proxserve.store.connection import DEFAULT_TENANT
from proxserve.store.store import Store

pytest.register_assert_rewrite("tests.support")

from tests.support.processes import Server  # noqa: E402
from tests.support.stores import running_store  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with default settings, for the tests that do it no harm."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
        assert "Traceback" not in running.output, running.output


@pytest.fixture
def api(server):
    yield server.api
    server.api.cancel_all()


@pytest.fixture
def store(tmp_path):
    with running_store(tmp_path) as url:
        yield Store(Settings(redis_url=url, data_dir=tmp_path, blob_url=None, lease_seconds=60))


@pytest.fixture
def own(store):
    return store.of(DEFAULT_TENANT)


@pytest.fixture
def short_stretches(monkeypatch):
    """A path is checked one λ at a time, as that of huge data is."""
    monkeypatch.setattr("proxserve.solver.kinds.regression.lead.STRETCH_ENTRIES", 0)
    monkeypatch.setattr("proxserve.solver.kinds.regression.lead.SHORTEST_STRETCH", 1)
