"""What the store counts for each tenant."""

from typing import Any, NamedTuple

from proxserve.store.connection import PREFIX, Connection, own
from proxserve.store.jobs import index_of


class Lane(NamedTuple):
    name: str
    jobs: int
    oldest_milliseconds: int


class Tally(NamedTuple):
    lanes: list[Lane]
    running: int
    stored_bytes: int
    pending_webhooks: int
    counters: dict[str, int]
    """By a name and its labels, joined by colons. They survive restarts."""


class Statistics:
    def __init__(self, connection: Connection) -> None:
        self._redis, self._call = connection.redis, connection.call

    def tenants(self) -> list[str]:
        known: Any = self._redis.smembers(PREFIX + "tenants")
        return list(known)

    def stored_bytes(self, tenant: str) -> int:
        return int(self._redis.get(own(tenant, "bytes")) or 0)

    def of(self, tenant: str) -> Tally:
        with self._redis.pipeline(transaction=False) as together:
            together.zcard(index_of(tenant, status="running"))
            together.zcard(own(tenant, "webhooks"))
            together.hgetall(own(tenant, "stats"))
            running, webhooks, counters = together.execute()
        lanes = [Lane(*lane) for lane in self._call("lanes", tenant)]
        counts = {series: int(count) for series, count in counters.items()}
        return Tally(lanes, running, self.stored_bytes(tenant), webhooks, counts)
