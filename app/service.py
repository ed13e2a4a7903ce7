"""The service: its routes, probes, page and middleware."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import PlainTextResponse
from starlette.exceptions import HTTPException

from app.errors import ServiceError
from app.server.capabilities import Capabilities, describe
from app.server.metrics import Metrics
from app.server.middleware import Guarded, Observed, Prefixed, SameOrigin
from app.server.openapi import add_schemas
from app.server.pages import add_pages
from app.server.problems import declare, handle_error
from app.server.routes import add_pricing_routes
from app.server.runner import Runner
from app.settings import ServiceSettings
from pricing import PricingError
from pricing.result import Reply
from pricing.version import VERSION

_DESCRIPTION = (
    "Option prices with delta, gamma and an error estimate. Times are years, rates are continuously "
    "compounded decimals, and prices are per unit of the asset."
)


class Health(Reply):
    """The answer to a probe."""

    status: str
    """Always `ok`."""


def create_app(settings: ServiceSettings | None = None) -> FastAPI:
    """The service, with these settings or those of the environment."""
    settings = settings or ServiceSettings()
    metrics = Metrics()
    runner = Runner(settings, metrics)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        starting = asyncio.ensure_future(runner.start())
        yield
        starting.cancel()
        await runner.stop()

    app = FastAPI(
        title="fgt-pricer",
        version=VERSION,
        description=_DESCRIPTION,
        license_info={"name": "MIT", "identifier": "MIT"},
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers=dict.fromkeys((PricingError, ServiceError, HTTPException), handle_error),
    )
    add_schemas(app)
    add_pricing_routes(app, runner, settings.max_body_bytes)
    described = describe(settings)

    @app.get("/v1/capabilities", responses=declare("unauthorized"))
    async def capabilities() -> Capabilities:
        """The version, the limits, and which engines price which model and contract."""
        return described

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def healthz() -> Health:
        """Liveness: the process answers."""
        return Health(status="ok")

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", responses=declare("not_ready"))
    async def readyz() -> Health:
        """Readiness: the kernels are warm, so a price will not wait for the compiler."""
        runner.require_ready()
        return Health(status="ok")

    @app.head("/metrics", include_in_schema=False)
    @app.get("/metrics", response_class=PlainTextResponse, name="metrics")
    def scrape() -> Response:
        """Prometheus metrics, summed over the server's processes."""
        return Response(metrics.exposition(), media_type="text/plain; version=0.0.4; charset=utf-8")

    add_pages(app)
    # Each layer wraps those before it, so a browser's preflight is answered before a key is asked for.
    if settings.api_keys:
        app.add_middleware(Guarded, keys=settings.api_keys)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST"],
            allow_headers=["*"],
            expose_headers=["X-Request-ID", "Retry-After", "X-Rows-Priced", "X-Rows-Failed"],
        )
    else:
        app.add_middleware(SameOrigin)
    routes = {getattr(route, "path", "") for route in app.routes}
    app.add_middleware(Observed, metrics=metrics, routes=routes)
    app.add_middleware(Prefixed, root_path=settings.root_path)
    return app
