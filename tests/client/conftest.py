import pytest

import proxserve
from tests.support.relay import Relay


@pytest.fixture(scope="session")
def _client(server):
    with proxserve.Client(server.url) as client:
        yield client


@pytest.fixture
def client(_client, api):
    return _client


@pytest.fixture
def relay(server, api):
    with Relay(server.url) as running:
        yield running


@pytest.fixture
def relayed(relay):
    with proxserve.Client(relay.url) as client:
        yield client
