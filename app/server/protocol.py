"""HTTP/1.1 that ignores an offer to upgrade, as RFC 9110 section 7.8 allows.

Java's client and `curl --http2` offer HTTP/2 with an ordinary request. uvicorn's fast parser takes
all that follows such a request's headers for the new protocol, and so loses the body. Here the
request is parsed again without the offer.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class NeverUpgraded(HttpToolsProtocol):
    """One connection."""

    def _has_offer(self) -> bool:
        # The parser also calls CONNECT an upgrade, which has no header to take away.
        return bool(self.parser.should_upgrade()) and self.parser.get_method() != b"CONNECT"

    def _head_without_offer(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [name + b": " + value for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join(lines) + b"\r\n\r\n"

    def on_headers_complete(self) -> None:
        if not self._has_offer():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self._has_offer():
            super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while data:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except httptools.HttpParserUpgrade as stop:
                if not self._has_offer():
                    return
                [end_of_head] = stop.args
                data = self._head_without_offer() + data[end_of_head:]
                self.parser = httptools.HttpRequestParser(self)
                # uvicorn sets its own parser so.
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
