"""Which warmed-up workers are alive."""

from typing import Any

from proxserve.store.connection import PREFIX, Connection, now_in_milliseconds

_KEY = PREFIX + "workers"


class Presence:
    def __init__(self, connection: Connection, seconds: float) -> None:
        self._redis, self._call, self._milliseconds = connection.redis, connection.call, int(seconds * 1000)

    def announce(self, worker: str) -> None:
        self._call("announce", _KEY, worker, self._milliseconds)

    def withdraw(self, worker: str) -> None:
        self._redis.zrem(_KEY, worker)

    def clear(self) -> None:
        self._redis.delete(_KEY)

    def workers(self) -> list[str]:
        """Each as HOST:PID/PROCESSES."""
        alive: Any = self._redis.zrangebyscore(_KEY, now_in_milliseconds(self._redis), "+inf")
        return list(alive)


def processes_of(workers: list[str]) -> int:
    return sum(int(worker.partition("/")[2] or 1) for worker in workers)
