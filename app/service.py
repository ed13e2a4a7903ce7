"""The routes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from app.body import read_body
from app.capabilities import Capabilities, describe
from app.comparison import Comparison
from app.openapi import add_schemas, basket_request_body, price_request_body
from app.problems import declare, handle_errors
from app.runner import Runner
from app.settings import ServiceSettings
from pricing import BasketResult, PriceResult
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
    runner = Runner(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        runner.start()
        yield
        runner.stop()

    app: FastAPI = FastAPIOffline(
        title="fgt-pricer",
        version=VERSION,
        description=_DESCRIPTION,
        license_info={"name": "MIT", "identifier": "MIT"},
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    handle_errors(app)
    add_schemas(app)
    described, request_body = describe(settings), price_request_body()

    @app.post(
        "/v1/price",
        response_model=PriceResult,
        responses=declare(
            "malformed_body", "too_large", "invalid_request", "unsupported", "too_expensive"
        ),
        openapi_extra=request_body,
    )
    async def price(request: Request) -> Response:
        """Price one option on one asset."""
        result = await runner.price(await read_body(request, settings.max_body_bytes))
        return Response(result.model_dump_json(), media_type="application/json")

    @app.post(
        "/v1/price/basket",
        response_model=BasketResult,
        responses=declare(
            "malformed_body", "too_large", "invalid_request", "unsupported", "too_expensive"
        ),
        openapi_extra=basket_request_body(),
    )
    async def price_basket(request: Request) -> Response:
        """Price one option on several assets."""
        result = await runner.price_basket(await read_body(request, settings.max_body_bytes))
        return Response(result.model_dump_json(), media_type="application/json")

    @app.post(
        "/v1/compare",
        response_model=Comparison,
        responses=declare("malformed_body", "too_large", "invalid_request"),
        openapi_extra=request_body,
    )
    async def compare_engines(request: Request) -> Response:
        """Price one option by every engine that applies, all within the one time limit."""
        result = await runner.compare(await read_body(request, settings.max_body_bytes))
        return Response(result.model_dump_json(), media_type="application/json")

    @app.get("/v1/capabilities")
    async def capabilities() -> Capabilities:
        """The version, the limits, and which engines price which model and contract."""
        return described

    @app.get("/healthz")
    async def healthz() -> Health:
        """Liveness: the process answers."""
        return Health(status="ok")

    @app.get("/readyz", responses=declare("not_ready"))
    async def readyz() -> Health:
        """Readiness: the kernels are warm, so a price will not wait for the compiler."""
        runner.require_ready()
        return Health(status="ok")

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    return app
