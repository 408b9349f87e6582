"""Running the API on a socket that is already listening. `python -m service.server FD` is the launcher's child."""

import socket
import sys
from typing import Any

import uvicorn

from proxserve.runtime.logs import configure_logging
from proxserve.runtime.settings import Settings
from proxserve.runtime.startup import loading


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Uvicorn waits for open requests, and waits and event streams would never end by themselves.
        self.config.app.state.shared.notifications.close()  # type: ignore[union-attr]
        await super().shutdown(sockets)


def run_api(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings.log_level, settings.log_format)
    with loading():
        from service.app import create_app

        app = create_app(settings)
    times: Any = {
        "timeout_graceful_shutdown": settings.grace_seconds,
        "timeout_keep_alive": settings.keep_alive_seconds,
    }
    config = uvicorn.Config(app, log_config=None, access_log=False, ws="none", **times)
    _Server(config).run([listener])


if __name__ == "__main__":
    run_api(Settings(), socket.socket(fileno=int(sys.argv[1])))
