"""Bodies that come in pieces."""

import asyncio

import pytest
from fastapi import Request

from app.errors import ServiceError
from app.server.upload import read_body

PIECE = {"type": "http.request", "body": b"abc", "more_body": True}


def read(messages, limit):
    async def receive():
        return messages.pop(0)

    return asyncio.run(read_body(Request({"type": "http", "headers": []}, receive), limit))


def test_pieces_are_joined():
    assert read([PIECE, PIECE, {"type": "http.request"}], 6) == b"abcabc"


def test_reading_stops_at_the_first_piece_past_the_limit():
    messages = [PIECE] * 5
    with pytest.raises(ServiceError, match="larger than 4 bytes"):
        read(messages, 4)
    assert len(messages) == 3


def test_a_body_that_is_cut_off_is_refused():
    with pytest.raises(ServiceError, match="cut off"):
        read([PIECE, {"type": "http.disconnect"}], 6)
