"""Whether an operator's Redis can carry the service."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from redis import ResponseError

from proxserve.store.connection import PREFIX, Connection
from proxserve.store.jobs import EVENTS_CHANNEL
from proxserve.store.primary import greeting
from proxserve.store.queue import FOLD_QUEUE, JOB_QUEUE

OLDEST_VERSION = 7
RIGHTS = f"~proxserve* &{EVENTS_CHANNEL} +@all -@dangerous"

_KEY = PREFIX + "any"
# Beside those of the scripts: the readers', the broker's and the rate limiter's.
_COMMANDS = (
    f"PUBLISH {EVENTS_CHANNEL} 0",
    f"SUBSCRIBE {EVENTS_CHANNEL}",
    *(f"{command} {queue} 0" for command in ("LPUSH", "BRPOP") for queue in (JOB_QUEUE, FOLD_QUEUE)),
    *(f"{command} {_KEY} 0" for command in ("LPUSH", "LINDEX", "EXPIRE", "SRANDMEMBER")),
    *(f"{command} {_KEY} 0 0" for command in ("LTRIM", "ZREVRANGEBYSCORE")),
    f"HGETALL {_KEY}",
    "PING",
)
_RISKY_SETTINGS: dict[str, tuple[Callable[[str], bool], str]] = {
    "appendonly": (lambda value: value != "yes", "it loses jobs when it restarts"),
    "appendfsync": (lambda value: value != "always", "it can lose its latest jobs in a kill or a power cut"),
    "maxmemory-policy": (lambda value: value.startswith("allkeys"), "it drops jobs when its memory is full"),
}


def misfit(connection: Connection) -> str | None:
    """Why it cannot, if so. Raises `RedisError` if it is out of reach."""
    pool = connection.redis.connection_pool
    try:
        link = pool.get_connection()
        facts = greeting(link)
        pool.release(link)
        if facts["mode"] != "standalone":
            return f"it runs in {facts['mode']} mode; give the address of a single primary"
        if int(facts["version"].partition(".")[0]) < OLDEST_VERSION:
            return f"it is version {facts['version']}, and {OLDEST_VERSION} is the oldest that will do"
        refused = ", ".join(connection.call("refused_commands", *_COMMANDS))
    except ResponseError as error:
        return str(error)
    return f"its user may not run {refused}; these rights are enough: {RIGHTS}" if refused else None


def risks(connection: Connection) -> Iterator[str]:
    """Its settings that can lose jobs."""
    with suppress(ResponseError):  # A hosted Redis may not tell.
        config: Any = connection.redis.config_get(*_RISKY_SETTINGS)
        for name, (is_risky, risk) in _RISKY_SETTINGS.items():
            if name in config and is_risky(config[name]):
                yield f"Redis has `{name} {config[name]}`, so {risk}"
