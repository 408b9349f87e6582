"""What a server must get before it starts: a port and a data folder. A refusal is one line."""

import errno
import fcntl
import os
import socket
import tempfile
import time
from pathlib import Path
from typing import IO

# After a launcher is killed, its store takes a moment to write out its file and exit.
LOCK_PATIENCE_SECONDS = 1.0


class CannotStart(Exception):
    pass


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        takes_both = host == "::" and socket.has_dualstack_ipv6()
        listener = socket.create_server((host, port), family=family, backlog=2048, dualstack_ipv6=takes_both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise CannotStart(f"port {port} on {host} is already in use; choose another with --port") from None
        raise CannotStart(f"cannot listen on {host} port {port}: {error.strerror}") from None
    return listener


def url_of(listener: socket.socket) -> str:
    return local_url(*listener.getsockname()[:2])


def local_url(host: str, port: int) -> str:
    # A machine can listen at :: and still have no IPv6 address.
    host = {"0.0.0.0": "127.0.0.1", "::": "127.0.0.1" if socket.has_dualstack_ipv6() else "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise CannotStart(f"cannot write in the folder {folder}: {cause}") from None


def lock_folder(folder: Path) -> IO[str]:
    """The lock lasts while any process has the returned file open, so a crash cannot leave it stale."""
    require_writable(folder)
    lock, deadline = (folder / "lock").open("a+"), time.monotonic() + LOCK_PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                lock.seek(0)
                raise CannotStart(
                    f"the data folder {folder} is in use by another proxserve (process {lock.read().strip()}); "
                    "stop it, or choose another with --data-dir"
                ) from None
            time.sleep(0.05)
    lock.truncate(0)
    print(os.getpid(), file=lock, flush=True)
    return lock
