"""What is checked before a role starts. A refusal is one line."""

import socket
from contextlib import suppress
from ipaddress import ip_address

from proxserve.settings import Settings
from proxserve.store.bucket import Bucket, BucketUnavailable
from proxserve.store.store import open_files
from service.launch.resources import CannotStart, listen, require_writable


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


def require_blob_store(settings: Settings) -> None:
    require_writable(settings.blob_dir)
    if isinstance(files := open_files(settings), Bucket):
        try:
            files.check()
        except BucketUnavailable as error:
            raise CannotStart(f"cannot write to the bucket at PROXSERVE_BLOB_URL: {error}") from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.strip("[]")).is_loopback
    return host == "localhost"
