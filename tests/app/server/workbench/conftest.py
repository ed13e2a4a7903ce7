"""The page, in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.proxy import running_nginx
from tests.support.server import free_port
from tests.support.workbench import shown_price

PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def home(server, request, tmp_path):
    """The service's address, or with a parameter that of a proxy which strips this prefix."""
    if prefix := getattr(request, "param", None):
        address = f"127.0.0.1:{free_port()}"
        location = f"location {prefix} {{ rewrite ^{prefix}/?(.*) /$1 break; proxy_pass {server.base_url}; }}"
        with running_nginx(tmp_path, f"server {{ listen {address}; {location} }}"):
            yield f"http://{address}{prefix}/"
    else:
        yield str(server.base_url)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic"]
        )
        yield browser
        browser.close()


@pytest.fixture
def blank_page(browser, home):
    """A laptop's window, in which a script's error or a request to another host fails the test."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        faults = []
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith(home) or faults.append(request.url)
        )
        yield page
    assert faults == []


@pytest.fixture
def whole_page(blank_page, home):
    blank_page.goto(home)
    return blank_page


@pytest.fixture
def page(blank_page, home):
    """Without the curves and the table of engines, which take seconds after each price."""
    blank_page.route(re.compile("/v1/(ladder|compare)"), lambda route: route.abort())
    blank_page.goto(home)
    shown_price(blank_page)
    return blank_page
