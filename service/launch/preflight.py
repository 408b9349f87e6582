"""What is checked before a role starts. A refusal is one line."""

import logging
import socket
from contextlib import suppress
from ipaddress import ip_address

from redis import AuthenticationError, RedisError

from proxserve.runtime.logs import configure_logging
from proxserve.runtime.settings import Settings
from proxserve.store.bucket import Bucket, BucketUnavailable
from proxserve.store.connection import Connection
from proxserve.store.fitness import misfit, risks
from proxserve.store.store import open_files
from service.launch.resources import CannotStart, listen, require_writable

log = logging.getLogger(__name__)


def listen_safely(settings: Settings) -> socket.socket:
    """Beyond loopback only with keys, or by choice. For a container, what counts is where its port is published."""
    listener = listen(settings.host, settings.port)
    reached_at = settings.publish_host or listener.getsockname()[0]
    if settings.api_keys or settings.allow_anonymous or _is_loopback(reached_at):
        return listener
    listener.close()
    raise CannotStart(
        f"at {reached_at}, anyone who can reach this machine could read and delete every job; set PROXSERVE_API_KEYS, "
        "or accept that with --allow-anonymous or PROXSERVE_ALLOW_ANONYMOUS=true"
    )


def require_stores(settings: Settings) -> None:
    """For a role of its own."""
    configure_logging(settings.log_level, settings.log_format)
    require_fit_redis(str(settings.redis_url))
    require_blob_store(settings)


def require_fit_redis(url: str, must_answer: bool = False) -> None:
    """A role of its own may start before Redis does, and then waits for it."""
    try:
        connection = Connection(url)
        with connection.redis:
            cause = misfit(connection)
            for risk in () if cause else risks(connection):
                log.warning(risk)
    except (AuthenticationError, ValueError, TypeError) as error:  # The last two are faults in the URL's parameters.
        cause = str(error)
    except RedisError as error:
        if must_answer:
            raise CannotStart(f"cannot reach the store at PROXSERVE_REDIS_URL: {error}") from None
        return
    if cause:
        raise CannotStart(f"cannot use the store at PROXSERVE_REDIS_URL: {cause}")


def require_blob_store(settings: Settings) -> None:
    require_writable(settings.blob_dir)
    if isinstance(files := open_files(settings), Bucket):
        try:
            files.check()
        except BucketUnavailable as error:
            raise CannotStart(f"cannot use the bucket at PROXSERVE_BLOB_URL: {error}") from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.strip("[]")).is_loopback
    return host == "localhost"
