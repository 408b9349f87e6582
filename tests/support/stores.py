"""A real store without the rest of the service."""

from contextlib import contextmanager, suppress

import redis

from proxserve.store.connection import DEFAULT_TENANT, PREFIX
from service.intake.acceptance import accept_job
from service.intake.checking import Intake
from service.launch.embedded import embedded_store
from service.launch.resources import lock_folder
from tests.support.api import TINY
from tests.support.processes import eventually


def answers(url):
    with suppress(redis.RedisError), redis.Redis.from_url(url) as client:
        return client.ping()
    return False


def submit(store, tenant=DEFAULT_TENANT, problem=TINY, **fields):
    intake = Intake(store.of(tenant), store.limits)
    return accept_job(intake, intake.check({"problem": problem, **fields})).id


@contextmanager
def running_store(folder):
    with lock_folder(folder) as lock, embedded_store(folder, lock) as (child, url):
        child.start()
        try:
            eventually(lambda: answers(url))
            yield url
        finally:
            child.kill()


def keys_in(url):
    """Ours, less their prefix."""
    with redis.Redis.from_url(url, decode_responses=True) as client:
        return {key.removeprefix(PREFIX) for key in client.keys(PREFIX + "*")}
