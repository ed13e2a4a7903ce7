"""The page, in headless Chromium."""

import json
import shutil
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

import pricing
from pricing.valuation import catalogue
from tests.support.proxy import running_nginx
from tests.support.server import free_port

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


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


@pytest.fixture
def page(home):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic"]
        )
        page = browser.new_page()
        faults = []
        page.on("pageerror", faults.append)
        page.on(
            "request", lambda request: request.url.startswith(home) or faults.append(request.url)
        )
        page.goto(home)
        yield page
        browser.close()
    assert faults == []


def field(page, path):
    return page.locator(f'[id="{path}"]')


def shown_price(page):
    expect(page.locator("#output")).not_to_have_class("stale")
    return float(page.inner_text("#price"))


def test_it_opens_on_a_priced_example(page):
    expect(page.locator("#price")).to_contain_text("4.906789")  # Broadie and Yamamoto 2005, table 1
    for name in ("price", "delta", "gamma"):
        expect(page.locator(f"#plot-{name} .mark")).to_have_count(2)
    expect(page.locator("#engines tr")).to_have_count(5)
    reply = subprocess.check_output(
        page.inner_text("#curl") + " --silent --noproxy '*'", shell=True
    )
    assert json.loads(reply)["price"] == pytest.approx(shown_price(page), abs=1e-7)


@pytest.mark.parametrize("home", ["/tools/pricer"], indirect=True)
def test_both_pages_behind_a_prefix(page, home):
    expect(page.locator("#price")).to_contain_text("4.906789")
    assert f"{home}v1/price" in page.inner_text("#curl")
    page.click("text=API reference")
    page.click("#operations-default-price .opblock-summary-control")
    page.click("text=Try it out")
    page.click("button.execute")
    expect(page.locator(".request-url pre")).to_have_text(f"{home}v1/price")
    expect(page.locator(".live-responses-table")).to_contain_text("4.906789")
    other = page.context.browser.new_page()
    other.goto(home.removesuffix("/"), wait_until="commit")
    expect(other.locator("#price")).to_contain_text("4.906789")


def test_every_contract_and_model_starts_from_a_working_example(page):
    request = {"market": catalogue.MARKET, "model": catalogue.MODELS[0]}
    for part, examples in (("contract", catalogue.CONTRACTS), ("model", catalogue.MODELS)):
        for example in {each["type"]: each for each in reversed(examples)}.values():
            field(page, f"{part}.type").select_option(example["type"])
            request[part] = example
            assert shown_price(page) == pytest.approx(pricing.price(request).price, abs=1e-4)


def test_the_exercise_region_is_drawn(page):
    field(page, "contract.type").select_option("bermudan")
    expect(page.locator("#plot-boundary .region")).to_have_count(10)


def test_an_error_appears_beside_its_field_and_goes_when_mended(page):
    error, volatility = (
        page.locator('[data-path="model.volatility"] .error'),
        field(page, "model.volatility"),
    )
    volatility.fill("30")
    page.click("#submit")
    expect(error).to_contain_text("30% is 0.3")
    volatility.fill("30%")
    volatility.press("Enter")
    expect(error).to_be_empty()
    assert shown_price(page) == pytest.approx(4.906789)
