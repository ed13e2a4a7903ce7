"""The routes that price. Bodies are parsed by hand, so that a worker can do it."""

import asyncio
import functools
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Receive, Scope, Send

from app import books
from app.books.chain import ChainOptions, ChainResult
from app.jobs.batch import BatchRequest, BatchResult
from app.jobs.problems import KINDS, Outcome
from app.jobs.work import Comparison, Kind
from app.server import openapi
from app.server.problems import declare, respond
from app.server.runner import Runner
from app.server.upload import read_body
from pricing import BasketRequest, BasketResult, PriceRequest, PriceResult
from pricing.calibration.request import MAX_QUOTES, TOO_MANY_QUOTES, CalibrationRequest
from pricing.calibration.result import CalibrationResult
from pricing.errors import bad_field
from pricing.implied import ImpliedVolatilityRequest, ImpliedVolatilityResult
from pricing.ladder import LadderRequest, LadderResult
from pricing.request import validate

_ERRORS = declare(*(code for code in KINDS if code not in ("not_ready", "internal_error")))
_Route = Callable[[Request], Awaitable[Response]]
_GONE = Outcome(b"", 499, "client_gone")


class _Direct(APIRoute):
    """A route that takes the request and returns the reply, so FastAPI has nothing to work out for it."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.app = self._serve

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self.endpoint(Request(scope, receive))
        await response(scope, receive, send)


def _query(request: Request) -> dict[str, object]:
    """The query of a route that takes a file. `column` and `set` repeat."""
    query = request.query_params
    return {
        name: query.getlist(name) if name in ("column", "set") else query[name] for name in query
    }


async def _while_wanted(request: Request, work: Coroutine[Any, Any, Outcome]) -> Response:
    """The work's reply. The work is dropped if the client disconnects first."""
    task = asyncio.ensure_future(work)
    gone = asyncio.ensure_future(request.receive())  # after the body, only a disconnection comes
    try:
        await asyncio.wait((task, gone), return_when=asyncio.FIRST_COMPLETED)
        return respond(task.result() if task.done() else _GONE, request.scope)
    finally:
        task.cancel()
        gone.cancel()


def add_pricing_routes(app: FastAPI, runner: Runner, max_body_bytes: int) -> None:
    """Add them all, the busiest first."""

    def post(path: str, body: type, reply: type) -> Callable[[_Route], None]:
        return functools.partial(
            app.router.add_api_route,
            path,
            methods=["POST"],
            response_model=reply,
            responses=_ERRORS,
            openapi_extra=openapi.json_body(body),
            route_class_override=_Direct,
        )

    async def answer(kind: Kind, request: Request) -> Response:
        body = await read_body(request, max_body_bytes)
        # Giving way lets requests that came together be read, then priced, then answered.
        # Each stage's code then stays in the processor's cache.
        await asyncio.sleep(0)
        outcome = runner.at_once(kind, body)
        await asyncio.sleep(0)
        if isinstance(outcome, Outcome):
            return respond(outcome, request.scope)
        return await _while_wanted(request, runner.in_turn(kind, body, outcome))

    @post("/v1/price", PriceRequest, PriceResult)
    async def price(request: Request) -> Response:
        """Price one option on one asset."""
        return await answer("price", request)

    @post("/v1/price/basket", BasketRequest, BasketResult)
    async def price_basket(request: Request) -> Response:
        """Price one option on several assets."""
        return await answer("basket", request)

    @post("/v1/ladder", LadderRequest, LadderResult)
    async def price_ladder(request: Request) -> Response:
        """Price, delta and gamma over many spots, from one backward walk."""
        return await answer("ladder", request)

    @post("/v1/implied-volatility", ImpliedVolatilityRequest, ImpliedVolatilityResult)
    async def implied_volatility(request: Request) -> Response:
        """The Black-Scholes volatility at which an option on one asset has a price."""
        return await answer("implied", request)

    @post("/v1/calibrate", CalibrationRequest, CalibrationResult)
    async def calibrate(request: Request) -> Response:
        """Fit a model to quotes. The reply's `model` goes into a request for a price as it is."""
        body = await read_body(request, max_body_bytes)
        if body.count(b'"contract":') > MAX_QUOTES:  # so it need not wait its turn to be refused
            raise bad_field("quotes", TOO_MANY_QUOTES)
        return await _while_wanted(request, runner.calibration(body))

    @post("/v1/compare", PriceRequest, Comparison)
    async def compare_engines(request: Request) -> Response:
        """Price one option by every engine that applies, all within the one time limit."""
        return await answer("compare", request)

    @post("/v1/batch", BatchRequest, BatchResult)
    async def price_batch(request: Request) -> Response:
        """Price a book on all cores. Each trade gets its own result or error, in the order sent."""
        body = await read_body(request, max_body_bytes)
        return await _while_wanted(request, runner.batch(body))

    @app.post(
        "/v1/batch/csv",
        response_class=Response,
        responses=_ERRORS | {200: openapi.CSV_REPLY},
        openapi_extra=openapi.file_body(books.Options),
    )
    async def price_csv(request: Request) -> Response:
        """Price a CSV or .xlsx book, one trade a row. The reply is the same file with results."""
        options = validate(books.Options, _query(request))
        body = await read_body(request, max_body_bytes)
        return await _while_wanted(request, runner.book(body, options))

    @app.post(
        "/v1/calibrate/chain",
        response_model=ChainResult,
        responses=_ERRORS,
        openapi_extra=openapi.file_body(ChainOptions),
    )
    async def calibrate_chain(request: Request) -> Response:
        """Fit a model to a CSV or .xlsx chain, one quote a row."""
        options = validate(ChainOptions, _query(request))
        body = await read_body(request, max_body_bytes)
        return await _while_wanted(request, runner.chain(body, options))
