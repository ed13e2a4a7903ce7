"""The bytes of a request's body: inflated if they came as gzip, and bounded in size."""

import asyncio
import zlib

from fastapi import Request

from app.errors import ServiceError

# Some clients name their character set as the encoding, which leaves the bytes as they are.
_PLAIN = frozenset({"", "identity", "utf-8", "utf8", "utf-16"})
_GZIP_START = b"\x1f\x8b"
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
# Deflate packs at most 1,032 to one, so other requests get a turn after about 4 MiB at most.
_PIECE_BYTES = 4096


def _header(request: Request, name: bytes) -> str:
    """All the values of this header, with commas between them."""
    values = [value for key, value in request.scope["headers"] if key == name]
    return b",".join(values).decode("latin-1")


def _is_gzip(request: Request) -> bool:
    if not (declared := _header(request, b"content-encoding")):
        return False
    names = [name.strip() for name in declared.lower().split(",")]
    encodings = [name for name in names if name not in _PLAIN]
    if encodings not in ([], ["gzip"], ["x-gzip"]):
        message = f"Content-Encoding is {declared[:80]!r}; send the body plain, or as gzip."
        raise ServiceError("unsupported_encoding", message)
    return bool(encodings)


async def _receive(request: Request, limit: int) -> bytes:
    declared = _header(request, b"content-length")
    size = int(declared) if declared.isdecimal() and len(declared) < 20 else 0
    body = bytearray()
    has_more = size <= limit
    while has_more and len(body) <= limit:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ServiceError("malformed_body", "The body was cut off.")
        body += message.get("body", b"")
        has_more = message.get("more_body", False)
    if max(size, len(body)) > limit:
        raise ServiceError("too_large", f"The body is larger than {limit} bytes.")
    return bytes(body)


async def _inflate(packed: bytes, limit: int) -> bytes:
    body = bytearray()
    member = zlib.decompressobj(_GZIP_FORMAT)
    for start in range(0, len(packed), _PIECE_BYTES):
        piece = packed[start : start + _PIECE_BYTES]
        while piece:
            if member.eof:  # gzip files may be joined end to end
                member = zlib.decompressobj(_GZIP_FORMAT)
            body += member.decompress(piece)
            piece = member.unused_data
        if len(body) > limit:
            raise ServiceError("too_large", f"Inflated, the body is larger than {limit} bytes.")
        await asyncio.sleep(0)
    if not member.eof:
        raise zlib.error("it is cut off")
    return bytes(body)


async def read_body(request: Request, limit: int) -> bytes:
    """The body, refused as soon as it is known to pass `limit` bytes, as sent or inflated."""
    is_gzip = _is_gzip(request)
    body = await _receive(request, limit)
    if is_gzip:
        try:
            return await _inflate(body, limit)
        except zlib.error as error:
            raise ServiceError("malformed_body", f"The body is not valid gzip: {error}") from None
    if body.startswith(_GZIP_START):
        message = "The body is gzip; send Content-Encoding: gzip with it."
        raise ServiceError("malformed_body", message)
    return body
