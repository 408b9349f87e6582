"""The pages for browsers: the console at `/` and the reference at `/docs`. They load nothing from elsewhere."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_oauth2_redirect_html
from fastapi.responses import FileResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

FOLDER = Path(__file__).parents[1] / "console"

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# With no policy allowed to make HTML from a string, the browser itself keeps users' names as text.
_CONSOLE_POLICY = _POLICY + "; require-trusted-types-for 'script'; trusted-types 'none'"


def _headers(policy: str) -> dict[str, str]:
    """Files are revalidated, so that an upgrade never mixes old modules with new ones."""
    return {"Content-Security-Policy": policy, "Cache-Control": "no-cache", "Referrer-Policy": "same-origin"}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_headers(_CONSOLE_POLICY))
        return response


def install_pages(app: FastAPI) -> None:
    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def console() -> FileResponse:
        return FileResponse(FOLDER / "index.html", headers=_headers(_CONSOLE_POLICY))

    @app.api_route("/docs", methods=["GET", "HEAD"], include_in_schema=False)
    async def reference() -> FileResponse:
        return FileResponse(FOLDER / "docs.html", headers=_headers(_POLICY))

    @app.api_route("/docs/oauth2-redirect", methods=["GET", "HEAD"], include_in_schema=False)
    async def oauth2_redirect() -> Response:
        """FastAPI adds it only beside its own `/docs`. It is one inline script, which our policy would forbid."""
        return get_swagger_ui_oauth2_redirect_html()

    app.mount("/console", _Files(directory=FOLDER))
    app.mount("/swagger", _Files(packages=[("fastapi_swagger", "resources")]))
