"""Assembling the FastAPI application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from pydantic.json_schema import models_json_schema

from proxserve.schema.jobs import ProblemDetails
from proxserve.schema.predictions import PredictionRequest
from proxserve.schema.submission import Submission
from proxserve.settings import Settings
from service.backend import Backend
from service.errors import documented, install_error_handlers
from service.routes import datasets, jobs, meta, predictions, solutions, traces


class Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Adds the models that FastAPI does not see: submissions are parsed off the event loop, errors by handlers."""
        document = super().openapi()
        schemas = document["components"]["schemas"]
        if "Submission" not in schemas:
            _, unseen = models_json_schema(
                [(Submission, "validation"), (PredictionRequest, "validation"), (ProblemDetails, "serialization")],
                ref_template="#/components/schemas/{model}",
            )
            schemas.update(unseen["$defs"])
        return document


def create_app(settings: Settings) -> FastAPI:
    backend = Backend(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(backend.notifications.listen())
        yield
        listener.cancel()
        await asyncio.wait([listener], timeout=1)

    app = Application(
        title="proxserve",
        summary="Optimization as a service: submit a problem, watch it converge, get a certified answer.",
        version=version("proxserve"),
        license_info={"name": "MIT", "identifier": "MIT"},
        lifespan=lifespan,
        redoc_url=None,
        responses=documented(422, 503),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    install_error_handlers(app)
    for routes in jobs, solutions, predictions, traces, datasets, meta:
        app.include_router(routes.router)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Preference-Applied", "Retry-After", "Content-Disposition"],
        )
    return app
