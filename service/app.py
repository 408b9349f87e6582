"""Assembling the FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from proxserve.runtime.settings import Settings
from service.backend.resources import Shared
from service.http import description
from service.http.access import BrowserGuard
from service.http.errors import documented, install_error_handlers
from service.http.request_log import RequestLog
from service.intake.acceptance import REPLAYED
from service.routes import account, batches, datasets, jobs, meta, predictions, solutions, traces
from service.routes.console import install_pages
from service.upkeep import keep_up
from service.webhooks.dispatch import Dispatcher
from service.webhooks.sending import Sender

_READABLE_HEADERS = ["Location", "Preference-Applied", "Retry-After", "Content-Disposition", "X-Request-ID", *REPLAYED]


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        if "Submission" not in document["components"]["schemas"]:
            description.complete(document, bool(self.state.shared.keys))
        return document

    def build_middleware_stack(self) -> ASGIApp:
        """Outside FastAPI's own, so that the reply to a crash has the request's id too."""
        app, root = (
            RequestLog(super().build_middleware_stack(), self.state.shared.registry),
            self.state.shared.settings.root_path,
        )
        return _under(root, app) if root else app


def _under(root: str, app: ASGIApp) -> ASGIApp:
    """A proxy may take the prefix off or leave it on, and probes come without it."""

    async def prefixed(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope["root_path"] = root
            if not (scope["path"] + "/").startswith(root + "/"):
                scope["path"], scope["raw_path"] = root + scope["path"], root.encode() + scope["raw_path"]
        await app(scope, receive, send)

    return prefixed


def create_app(settings: Settings) -> FastAPI:
    shared = Shared(settings)
    webhooks = Dispatcher(shared.store, shared.notifications, Sender(settings.webhook_networks))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        duties = shared.notifications.listen(), keep_up(shared.store, shared.parsers), webhooks.run()
        tasks = list(map(asyncio.create_task, duties))
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=1)

    app = Application(
        title="proxserve",
        summary="Optimization as a service: submit a problem, watch it converge, get a certified answer.",
        version=version("proxserve"),
        license_info={"name": "MIT", "identifier": "MIT"},
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        responses=documented(422, 503),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.shared = shared
    install_error_handlers(app)
    for routes in jobs, solutions, predictions, traces, batches, datasets, account, meta:
        app.include_router(routes.router)
    install_pages(app)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=_READABLE_HEADERS,
        )
    if not shared.keys:
        app.add_middleware(BrowserGuard, settings)
    return app
