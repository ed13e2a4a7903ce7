"""The page, in headless Chromium."""

import json
import shutil
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright

import pricing
from pricing import catalogue

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


@pytest.fixture
def page(server):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic"]
        )
        page, faults, home = browser.new_page(), [], str(server.base_url)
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
