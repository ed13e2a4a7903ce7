"""Request bodies: bounded in size, and JSON with no room for doubt."""

import json
from collections import Counter
from typing import NoReturn

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.problems import ServiceError

MAX_DEPTH = 32


async def read_body(request: Request, limit: int) -> bytes:
    """The body, refused as soon as it is known to pass `limit` bytes."""
    declared = request.headers.get("content-length", "")
    size = int(declared) if declared.isdecimal() and len(declared) < 20 else 0
    body = bytearray()
    if size <= limit:
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    break
        except ClientDisconnect:
            raise ServiceError("malformed_body", "The body was cut off.") from None
    if max(size, len(body)) > limit:
        raise ServiceError("too_large", f"The body is larger than {limit} bytes.")
    return bytes(body)


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key[:80]!r} is given twice")
    return members


def _constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_constant)


def _too_deep(value: object) -> bool:
    level = [value]
    for _ in range(MAX_DEPTH):
        children = (
            item.values() if isinstance(item, dict) else item
            for item in level
            if isinstance(item, dict | list)
        )
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    return bool(level)


def parse_json(body: bytes) -> object:
    """The body's value. It may be in any Unicode encoding, with or without a byte-order mark."""
    try:
        text = body.decode(json.detect_encoding(body))
        value = _DECODER.decode(text)
        if text.count("[") + text.count("{") > MAX_DEPTH and _too_deep(value):
            raise RecursionError
    except RecursionError:
        raise ServiceError(
            "malformed_body", f"The JSON is nested more than {MAX_DEPTH} deep."
        ) from None
    except ValueError as error:
        raise ServiceError("malformed_body", f"The body is not valid JSON: {error}") from None
    return value
