"""Connections that stay with Redis's primary through a failover."""

from collections.abc import Callable
from typing import Any

from redis import ConnectionPool, Redis, exceptions
from redis.backoff import ConstantBackoff
from redis.connection import Connection, parse_url
from redis.retry import Retry

TIMEOUT_SECONDS = 5


def connect(url: str) -> Redis:
    def leave_replica() -> None:
        """The other connections would go on reading what is stale."""
        pool.update_active_connections_for_reconnect()
        pool.disconnect(inuse_connections=False)

    # One retry replaces a connection that a restart or a failover broke. Every script is safe to run twice.
    usual: dict[str, Any] = {
        "decode_responses": True,
        "retry": Retry(ConstantBackoff(0.05), 1),
        "max_connections": 1000,
    }
    pool = ConnectionPool(**usual | connection_options(url, leave_replica))
    return Redis.from_pool(pool)


def connection_options(url: str, on_demotion: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """The arguments of a pool. Raises `ValueError`."""
    options: dict[str, Any] = {"db": 0, "socket_timeout": TIMEOUT_SECONDS, "socket_connect_timeout": TIMEOUT_SECONDS}
    options |= parse_url(url)
    base: Any = options.get("connection_class", Connection)

    class ToPrimary(base):  # type: ignore[misc]
        """A replica counts as a broken connection, so the next one looks the address up again."""

        def on_connect_check_health(self, check_health: bool = True) -> None:
            super().on_connect_check_health(check_health)
            if greeting(self).get("role") == "replica":
                raise exceptions.ConnectionError("it is a replica; the address must lead to the primary")

        def read_response(self, *arguments: Any, **named: Any) -> Any:
            try:
                return super().read_response(*arguments, **named)
            except (exceptions.ReadOnlyError, exceptions.MasterDownError) as error:
                self.disconnect()
                on_demotion()
                raise exceptions.ConnectionError(f"it has become a replica: {error}") from None

    return options | {"connection_class": ToPrimary}


def greeting(connection: Any) -> dict[str, str]:
    """What the server says of itself, such as its `version`, `mode` and `role`. Asking takes no rights."""
    if not (facts := connection.handshake_metadata):
        connection.send_command("HELLO", check_health=False)
        words = connection.read_response()
        facts = dict(zip(words[::2], words[1::2], strict=True))
    return {_text(name): _text(value) for name, value in facts.items()}


def _text(word: object) -> str:
    return word.decode() if isinstance(word, bytes) else str(word)
