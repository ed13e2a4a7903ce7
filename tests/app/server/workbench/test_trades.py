"""One trade on the page."""

import json
import os
import re
import subprocess

import pytest
from playwright.sync_api import expect

import pricing
from pricing.valuation import catalogue
from tests.support.server import serving
from tests.support.workbench import enter, field, link, linked_request, open_tab, shown_price

pytestmark = pytest.mark.slow


def run_curl(page, **variables):
    command = page.inner_text("#curl") + " --silent --noproxy '*'"
    return json.loads(subprocess.check_output(command, shell=True, env=os.environ | variables))


def test_it_opens_on_a_priced_example(whole_page):
    page = whole_page
    expect(page.locator("#price")).to_contain_text("4.906789")  # Broadie and Yamamoto 2005, table 1
    for name in ("price", "delta", "gamma"):
        expect(page.locator(f"#plot-{name} .mark")).to_have_count(2)
    request = linked_request(page)
    [engines] = [row.engines for row in catalogue.support() if row.example == request]
    expect(page.locator("#engines td:first-child")).to_have_text(engines)
    assert run_curl(page)["price"] == pytest.approx(shown_price(page), abs=1e-7)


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
    other = page.context.new_page()
    other.goto(home.removesuffix("/"), wait_until="commit")
    expect(other.locator("#price")).to_contain_text("4.906789")


def test_every_contract_starts_from_a_working_example(page):
    for kind in dict.fromkeys(each["type"] for each in catalogue.CONTRACTS):
        field(page, "contract.type").select_option(kind)
        for at, example in enumerate(each for each in catalogue.CONTRACTS if each["type"] == kind):
            if at:
                field(page, "contract.example").select_option(index=at)
            request = {
                "market": catalogue.MARKET,
                "model": catalogue.MODELS[0],
                "contract": example,
            }
            assert shown_price(page) == pytest.approx(pricing.price(request).price, abs=1e-4)
            assert linked_request(page) == request


def test_every_model_starts_from_a_working_example(page):
    for example in catalogue.MODELS:
        field(page, "model.type").select_option(example["type"])
        price, request = shown_price(page), linked_request(page)
        assert request["model"] == example
        assert price == pytest.approx(pricing.price(request).price, abs=1e-4)


def test_slices_are_added_and_removed(page):
    field(page, "contract.type").select_option("european")
    field(page, "model.type").select_option("local_volatility")
    page.get_by_label("Add to slices").click()
    for name, text in {"time": "2", "spots": "100", "volatilities": "25%"}.items():
        enter(page, f"model.slices.2.{name}", text)
    for _ in range(2):
        page.get_by_label("Remove entry 1 of slices").click()
    assert shown_price(page) == pytest.approx(14.97579, abs=1e-4)  # Black-Scholes at 25%


def test_a_note_with_levels_by_date_and_every_greek(page, capsys):
    field(page, "contract.type").select_option("autocallable")
    enter(page, "contract.call_level", "")
    page.get_by_label("more of contract", exact=True).click()
    enter(page, "contract.call_levels", "null, 100%, 0.95, 0.9")
    for box in page.get_by_role("checkbox").all():
        box.check()
    price, request = shown_price(page), linked_request(page)
    assert request["contract"]["call_levels"] == [None, 1, 0.95, 0.9]
    result = pricing.price(request)
    names, values = (page.locator(f"#figures {tag}").all_inner_texts() for tag in ("dt", "dd"))
    assert len(names) == 11
    for name, value in zip(names[:9], values, strict=False):
        assert float(value) == pytest.approx(getattr(result, name.replace(" ", "_")), rel=1e-5)
    chances = [f"{each:.2%}" for each in result.outlook.call_probabilities]
    expect(page.locator("#outlook td:last-child")).to_have_text(chances)
    exec(page.inner_text("#python"), {})
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(price, abs=1e-4)


def test_every_basket_starts_from_a_working_example(page):
    open_tab(page, "Basket")
    for model in ("merton", "black_scholes"):
        field(page, "model.type").select_option(model)
        for contract in ("autocallable", "basket"):
            field(page, "contract.type").select_option(contract)
            price, request = shown_price(page), linked_request(page)
            assert (request["model"]["type"], request["contract"]["type"]) == (model, contract)
            assert price == pytest.approx(pricing.price_basket(request).price, abs=1e-3)
            assert page.is_visible("#outlook") == (contract == "autocallable")


def test_the_number_of_assets_resizes_every_list(page, capsys):
    open_tab(page, "Basket")
    field(page, "model.type").select_option("merton")
    field(page, "contract.payoff").select_option("geometric")
    enter(page, "assets", "3")
    expect(field(page, "model.common_jumps.means")).to_have_value("-0.1, -0.1, -0.1")
    expect(field(page, "contract.type")).to_be_focused()
    enter(page, "model.correlation.0.2", "-0.1")
    price, request = shown_price(page), linked_request(page)
    assert request["model"]["correlation"] == [[1, 0.25, -0.1], [0.25, 1, 0.25], [-0.1, 0.25, 1]]
    result = pricing.price_basket(request)
    deltas = page.locator("#by-asset td:last-child").all_inner_texts()
    gammas = page.locator("#gammas td:not(:first-child)").all_inner_texts()
    assert list(map(float, deltas)) == pytest.approx(result.delta, rel=1e-4)
    assert list(map(float, gammas)) == pytest.approx([x for row in result.gamma for x in row], 1e-4)
    exec(page.inner_text("#python"), {})
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(price, abs=1e-4)
    assert run_curl(page)["price"] == pytest.approx(price, abs=1e-4)
    page.reload()
    assert (shown_price(page), linked_request(page)) == (price, request)
    enter(page, "market.spots", "40, 41")
    expect(page.locator("#gammas tr")).to_have_count(3)
    expect(field(page, "assets")).to_have_value("2")


@pytest.mark.parametrize("size", [(1366, 768), (375, 667)])
def test_the_price_stays_in_view(page, size):
    page.set_viewport_size({"width": size[0], "height": size[1]})
    page.evaluate("document.querySelectorAll('details').forEach((each) => each.open = true)")
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    assert page.evaluate("scrollY") > 500
    assert 0 <= page.locator("#price").bounding_box()["y"] < 50
    for name in ("One asset", "Basket", "Book", "Calibration"):
        open_tab(page, name)
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]


def test_a_link_carries_the_trade_and_its_text_stays_text(page, home):
    label = '<img src=x> it\'s "é" $HOME \\'
    request = linked_request(page) | {"id": label, "greeks": ["rho", "vega"]}
    request["contract"]["strike"] = 103
    page.goto(home + link("trade", request))
    expect(field(page, "contract.strike")).to_have_value("103")
    assert shown_price(page) == pytest.approx(pricing.price(request).price, abs=1e-6)
    assert (run_curl(page)["id"], page.locator("img").count()) == (label, 0)
    open_tab(page, "Book")
    page.reload()
    expect(page.locator("#panel-book")).to_be_visible()
    assert linked_request(page) == request
    assert page.is_hidden("#notice")


def test_a_damaged_link_says_so(page, home):
    sound = linked_request(page)
    for fragment in (
        link("trade", sound)[:-9],
        "#trade=%%%",
        "#tra",
        link("trade", None),
        link("basket", sound),
        link("trade", sound | {"model": {"type": "sabr"}}),
        link("trade", sound | {"market": sound["market"] | {"borrow": 0.01}}),
    ):
        page.goto(home + fragment)
        expect(page.locator("#notice")).to_be_visible()
        assert shown_price(page) > 0
        open_tab(page, "One asset")
        expect(page.locator("#notice")).to_be_hidden()


def test_the_copy_buttons(page):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    for name in ("curl", "python"):
        page.press(f"[data-copies={name}]", "Enter")
        expect(page.locator(f"[data-copies={name}] + span")).to_have_text("Copied")
        assert page.evaluate("navigator.clipboard.readText()") == page.text_content(f"#{name}")


def test_the_key_is_in_neither_the_address_nor_the_command(browser):
    with serving(api_keys="sesame", processes=1) as server, browser.new_context() as context:
        page = context.new_page()
        page.route(re.compile("/v1/(ladder|compare)"), lambda route: route.abort())
        page.goto(str(server.base_url))
        enter(page, "key", "sesame")
        assert shown_price(page) == pytest.approx(4.906789)
        assert "sesame" not in page.url + str(linked_request(page)) + page.inner_text("main")
        assert run_curl(page, FGT_PRICER_API_KEY="sesame")["price"] == pytest.approx(4.906789)


def test_the_tabs_work_by_keyboard_and_every_control_has_a_label(page):
    page.keyboard.press("Tab")
    for key, name in (("ArrowRight", "Basket"), ("End", "Calibration"), ("ArrowLeft", "Book")):
        page.keyboard.press(key)
        expect(page.get_by_role("tab", name=name, selected=True)).to_be_focused()
        expect(page.get_by_role("tabpanel", name=name)).to_be_visible()
    script = "(all) => all.filter((e) => !e.labels.length && !e.ariaLabel).map((e) => e.id)"
    assert page.locator("input, select, textarea").evaluate_all(script) == []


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
    expect(page.locator("#price")).to_have_text("No price")
    volatility.fill("30%")
    volatility.press("Enter")
    expect(error).to_be_empty()
    assert shown_price(page) == pytest.approx(4.906789)
