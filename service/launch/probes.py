"""Asking whether a role on this machine is up."""

import socket
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlsplit

from redis import RedisError

from proxserve.runtime.settings import Settings
from proxserve.store.connection import Connection
from proxserve.store.presence import Presence

TIMEOUT_SECONDS = 1


def api_answers(url: str, path: str) -> bool:
    # Unlike urllib, http.client goes through no proxy that the environment names.
    try:
        with closing(HTTPConnection(urlsplit(url).netloc, timeout=TIMEOUT_SECONDS)) as connection:
            connection.request("GET", path)
            return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


def worker_is_present(settings: Settings) -> bool:
    try:
        workers = Presence(Connection(str(settings.redis_url)), settings.lease_seconds).workers()
    except RedisError:
        return False
    return any(worker.rpartition(":")[0] == socket.gethostname() for worker in workers)
