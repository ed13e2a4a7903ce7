"""Request bodies: strict JSON, with no repeated key and with bounds on its depth and size."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NoReturn

from app.errors import ServiceError
from pricing.errors import bad_field

MAX_DEPTH = 32
# The largest valid request, a basket of 50 assets on curves of 1,000 pillars, has under half as many.
MAX_VALUES = 500_000


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key[:80]!r} is given twice")
    return members


def _constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


_DECODER = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_constant)
_TAKES_NAN = json.JSONDecoder(object_pairs_hook=_object)
# It only finds where a value ends, so it keeps no number and no object.
_SKIPPER = json.JSONDecoder(parse_int=len, parse_float=len, object_hook=len, strict=False)
_BLANK = re.compile(r"[ \t\n\r]*")


def _too_deep(value: object) -> bool:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        children = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    return bool(level)


def _malformed(error: RecursionError | ValueError) -> ServiceError:
    if isinstance(error, RecursionError):
        return ServiceError("malformed_body", f"The JSON is nested more than {MAX_DEPTH} deep.")
    return ServiceError("malformed_body", f"The body is not valid JSON: {error}")


def decode_json(body: bytes) -> str:
    """The body's text. It may be in any Unicode encoding, with or without a byte-order mark."""
    try:
        return body.decode(json.detect_encoding(body))
    except ValueError as error:
        raise _malformed(error) from None


def is_crowded(text: str) -> bool:
    """Whether the text has more values than any request. Each follows a comma or an opening bracket."""
    return len(text) > MAX_VALUES and sum(map(text.count, ",[{")) > MAX_VALUES


def parse_json(text: str, takes_nan: bool = False) -> object:
    """The text's value. With `takes_nan`, a NaN is left for validation to refuse by name."""
    if is_crowded(text):
        raise bad_field("", f"has more than {MAX_VALUES} values")
    try:
        value = (_TAKES_NAN if takes_nan else _DECODER).decode(text)
        if text.count("[") + text.count("{") > MAX_DEPTH and _too_deep(value):
            raise RecursionError
    except (RecursionError, ValueError) as error:
        raise _malformed(error) from None
    return value


class _Splitter:
    """Walks the outer levels of a JSON text, and gives the values there as text."""

    def __init__(self, text: str, room: float) -> None:
        self._text = text
        self.at = 0
        self.room = room  # for more members

    def peek(self) -> str:
        mark = self._text[self.at : self.at + 1]
        if mark.isspace() and (blank := _BLANK.match(self._text, self.at)):
            self.at = blank.end()
            return self._text[self.at : self.at + 1]
        return mark

    def expect(self, mark: str) -> None:
        if self.peek() != mark:
            message = f"Expecting {mark!r}" if mark else "Extra data"
            raise json.JSONDecodeError(message, self._text, self.at)
        self.at += 1

    def members(self, opening: str, closing: str) -> Iterator[None]:
        """Pause at each member, for the caller to read, until there is no room."""
        self.expect(opening)
        more = self.peek() != closing
        while more:
            self.room -= 1
            yield
            if self.room <= 0:
                return
            if more := self.peek() == ",":
                self.at += 1
        self.expect(closing)

    def value(self) -> str:
        self.peek()
        start = self.at
        self.at = _SKIPPER.raw_decode(self._text, self.at)[1]
        return self._text[start : self.at]

    def items(self) -> list[str] | str:
        if self.peek() != "[":
            return self.value()
        return [self.value() for _ in self.members("[", "]")]


def split_json(text: str, most: float = math.inf) -> dict[str, Any] | list[str] | str:
    """An outer list, or the lists in an outer object, as their items' texts; any other value as its text.

    So each item can be parsed alone, and what is wrong inside one is no fault of the others.
    Reading stops once the items and the outer object's keys number `most`; the rest is left out.
    """
    splitter = _Splitter(text, most)
    pairs = list[tuple[str, object]]()
    try:
        if is_object := splitter.peek() == "{":
            for _ in splitter.members("{", "}"):
                if splitter.peek() != '"':
                    splitter.expect('"')
                key = json.loads(splitter.value())
                splitter.expect(":")
                pairs.append((key, splitter.items()))
        value = _object(pairs) if is_object else splitter.items()
        if splitter.room > 0:
            splitter.expect("")
    except (RecursionError, ValueError) as error:
        raise _malformed(error) from None
    return value
