"""Connecting to Redis, and what all records there have in common."""

import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from redis import Redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

PREFIX = "proxserve:"
FORMAT_VERSION = 1
"""Of every stored record. A change of layout raises it, and must go on reading the earlier ones."""
TIMEOUT_SECONDS = 5


class NewerFormat(Exception):
    pass


def connect(url: str) -> Redis:
    # One retry replaces a connection that a restart broke. Every script is safe to run twice.
    return Redis.from_url(
        url,
        decode_responses=True,
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
        retry=Retry(ConstantBackoff(0.05), 1),
        max_connections=1000,
    )


def operations(redis: Redis, script: str) -> Callable[..., Any]:
    """The functions of a Lua file, called by name. Each runs atomically."""
    package = files(__package__)
    source = package.joinpath("prelude.lua").read_text("utf-8") + package.joinpath(script).read_text("utf-8")
    registered = redis.register_script(source + "\nreturn operations[ARGV[1]](unpack(ARGV, 2))")
    return lambda *arguments: registered(args=arguments)


def new_id(kind: str) -> str:
    return f"{kind}_{secrets.token_hex(12)}"


def is_well_formed(record_id: str) -> bool:
    """Ids come from users, and one with a colon could name another of our keys."""
    return record_id.isascii() and record_id.replace("_", "").isalnum()


def now_in_milliseconds(redis: Redis) -> int:
    """By the store's clock, which all machines share."""
    seconds, microseconds = redis.time()
    return int(seconds * 1000 + microseconds // 1000)


def moment(milliseconds: str | int) -> datetime:
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC)


def require_readable(version: str | int) -> None:
    if int(version) > FORMAT_VERSION:
        raise NewerFormat(f"this record has format {version}, from a later release; upgrade proxserve")


def page_of_ids(redis: Redis, index: str, limit: int, cursor: int | None) -> tuple[list[str], str | None]:
    """From a sorted set scored by order of creation: the newest ids before `cursor`, and the next cursor."""
    newest = "+inf" if cursor is None else f"({cursor}"
    entries: Any = redis.zrevrangebyscore(index, newest, "-inf", start=0, num=limit + 1, withscores=True)
    following = str(int(entries[limit - 1][1])) if len(entries) > limit else None
    return [entry[0] for entry in entries[:limit]], following
