"""A real store without the rest of the service."""

from contextlib import contextmanager, suppress

import redis

from service.launch.embedded import embedded_store
from service.launch.resources import lock_folder
from tests.support.processes import eventually


def answers(url):
    with suppress(redis.RedisError), redis.Redis.from_url(url) as client:
        return client.ping()
    return False


@contextmanager
def running_store(folder):
    with lock_folder(folder) as lock, embedded_store(folder, lock) as (child, url):
        child.start()
        try:
            eventually(lambda: answers(url))
            yield url
        finally:
            child.kill()
