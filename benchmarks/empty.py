"""A FastAPI route that takes a request's body and does nothing: the yardstick of `make load`."""

from typing import Any

from fastapi import FastAPI

app = FastAPI()


@app.get("/readyz")
async def ready() -> None: ...


@app.post("/v1/price")
async def price(request: dict[str, Any]) -> dict[str, float]:
    return {"price": 0.0}
