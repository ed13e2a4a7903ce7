"""The workbench and Swagger UI. Every link is relative, so they work behind any path prefix."""

import base64
import hashlib
import re
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_WORKBENCH = Path(__file__).with_name("workbench")
_SWAGGER = "static-offline-docs"


class _Revalidated(StaticFiles):
    """Files that a browser checks each time, so that it never runs one release's script on another's page."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        return response


def _policy(page: str) -> str:
    """The page may load only from this service, and run only the inline script that it came with."""
    [script] = re.findall(r"<script>(.*?)</script>", page, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return f"default-src 'self'; img-src 'self' data:; script-src 'self' 'sha256-{digest}'"


def add_pages(app: FastAPI) -> None:
    """Serve the two pages and their files."""
    page = (_WORKBENCH / "index.html").read_text(encoding="utf-8")
    headers = {"Content-Security-Policy": _policy(page)}

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def workbench() -> Response:
        return HTMLResponse(page, headers=headers)

    @app.api_route("/docs", methods=["GET", "HEAD"], include_in_schema=False)
    async def docs() -> Response:
        return get_swagger_ui_html(
            title=f"{app.title} - Swagger UI",
            openapi_url="docs-openapi.json",
            swagger_js_url=f"{_SWAGGER}/swagger-ui-bundle.js",
            swagger_css_url=f"{_SWAGGER}/swagger-ui.css",
            swagger_favicon_url=f"{_SWAGGER}/favicon.png",
            swagger_ui_parameters={"validatorUrl": None},
        )

    @app.get("/docs/", include_in_schema=False)
    async def docs_with_a_slash() -> Response:
        return RedirectResponse("../docs")

    @app.get("/docs-openapi.json", include_in_schema=False)
    async def document_for_the_page() -> Response:
        """With a relative server, "Try it out" keeps the prefix. Client generators misread one."""
        return JSONResponse(app.openapi() | {"servers": [{"url": "."}]})

    app.mount("/workbench", _Revalidated(directory=_WORKBENCH))
    app.mount(f"/{_SWAGGER}", StaticFiles(packages=[("fastapi_offline", "static")]))
