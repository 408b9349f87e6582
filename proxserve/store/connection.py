"""Connecting to Redis, and what all records there have in common."""

from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from redis import Redis

from proxserve.store.primary import connect

PREFIX = "proxserve:"
DEFAULT_TENANT = "default"
"""Who everyone is on a server without keys, and who owns the records of format 1."""
FORMAT_VERSION = 2
"""Of every stored record. A change of layout raises it, and must go on reading the earlier ones."""

_SCRIPTS = ("prelude", "blobs", "datasets", "queue", "status", "jobs", "leases", "folds", "webhooks", "run")
_READING = ("obstacle", "counts", "lanes", "fold_scores", "refused_commands")
_ADDING_WORK = ("create", "create_dataset", "claim", "messages_lacking")
"""A full Redis refuses only these, so that running jobs can end and anything can be read or deleted."""


class NewerFormat(Exception):
    pass


class Connection:
    def __init__(self, url: str) -> None:
        self.redis = connect(url)
        folder = files(__package__).joinpath("lua")
        source = "".join(folder.joinpath(f"{name}.lua").read_text("utf-8") for name in _SCRIPTS)
        reading, adding, self._usual = (
            self.redis.register_script(f"#!lua flags=no-cluster{flags}\n{source}")
            for flags in (",no-writes", "", ",allow-oom")
        )
        self._scripts = dict.fromkeys(_READING, reading) | dict.fromkeys(_ADDING_WORK, adding)

    def call(self, operation: str, *arguments: str | bytes | float) -> Any:
        """One of the operations in the Lua files. Each runs atomically."""
        return self._scripts.get(operation, self._usual)(args=(operation, *arguments))


def own(tenant: str, name: str) -> str:
    """The key of something that each tenant has."""
    return PREFIX + name if tenant == DEFAULT_TENANT else f"{PREFIX}tenant:{tenant}:{name}"


def record_key(kind: str, record_id: str) -> str:
    return f"{PREFIX}{kind}:{harmless(record_id)}"


def harmless(record_id: str) -> str:
    """Ids come from users, and one with a colon could name another of our keys."""
    return record_id if record_id.isascii() and record_id.replace("_", "").isalnum() else "-"


def now_in_milliseconds(redis: Redis) -> int:
    """By the store's clock, which all machines share."""
    seconds, microseconds = redis.time()
    return int(seconds * 1000 + microseconds // 1000)


def moment(milliseconds: str | int, seconds_later: float = 0.0) -> datetime:
    return datetime.fromtimestamp(int(milliseconds) / 1000 + seconds_later, UTC)


def require_readable(version: str | int) -> None:
    if int(version) > FORMAT_VERSION:
        raise NewerFormat(f"this record has format {version}, from a later release; upgrade proxserve")


def is_visible(tenant: str, version: str | None, its_tenant: str | None) -> bool:
    """Whether there is a record, and it is this tenant's. Raises `NewerFormat`."""
    if version is None or (its_tenant or DEFAULT_TENANT) != tenant:
        return False
    require_readable(version)
    return True


def page_of_ids(redis: Redis, index: str, limit: int, cursor: int | None) -> tuple[list[str], str | None]:
    """From a sorted set scored by order of creation: the newest ids before `cursor`, and the next cursor."""
    newest = "+inf" if cursor is None else f"({cursor}"
    entries: Any = redis.zrevrangebyscore(index, newest, "-inf", start=0, num=limit + 1, withscores=True)
    following = str(int(entries[limit - 1][1])) if len(entries) > limit else None
    return [entry[0] for entry in entries[:limit]], following
