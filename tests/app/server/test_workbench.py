"""The page, in headless Chromium."""

import base64
import csv
import io
import json
import os
import re
import shutil
import subprocess

import openpyxl
import pytest
from playwright.sync_api import expect, sync_playwright

import pricing
from pricing.calibration.request import EXAMPLE as CALIBRATION
from pricing.valuation import catalogue
from tests.support.proxy import running_nginx
from tests.support.server import free_port, serving

pytestmark = pytest.mark.slow
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)

CHAIN = """Options on ABC

Symbol,Expiration,Type,Strike Price,Bid,Ask
a,04/16/2027,C,50,2.05,2.15
b,04/16/2027,P,45,0.30,0.36
c,07/16/2027,C,50,3.85,3.95
<b>d</b>,07/16/2027,P,45,1.50,1.40
"""
COLUMNS = "Symbol=id\nExpiration=expiry_date\nType=option_type\nStrike Price=strike"
SETTINGS = "spot=50\nrate=4%\nvaluation_date=2027-03-04\ncontract=european"
BOOK = [
    ["spot", "rate", "model", "volatility", "contract", "option_type", "strike", "maturity"],
    [42, 0.1, "black_scholes", 0.2, "european", "call", 40, 0.5],
    [42, 0.1, "black_scholes", -1, "european", "call", 40, 0.5],
    [42, 0.1, "black_scholes", 0.2, "european", "call", "forty", 0.5],
]
BOOK_PRICE = 4.7594  # the Black-Scholes formula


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


def field(page, path):
    return page.locator(f'[id="{path}"]')


def shown_price(page):
    page.wait_for_selector("#output:not(.stale), #problem:not(:empty)", state="attached")
    assert page.text_content("#problem") == ""
    return float(page.inner_text("#price"))


def enter(page, path, text):
    field(page, path).fill(text)
    field(page, path).press("Tab")


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()


def link(kind, request):
    return f"#{kind}=" + base64.urlsafe_b64encode(json.dumps(request).encode()).decode().rstrip("=")


def linked_request(page):
    text = page.evaluate("location.hash").rpartition("=")[2]
    return json.loads(base64.urlsafe_b64decode(text + "=="))


def drop(page, name, data):
    script = """([name, bytes]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
    }"""
    page.evaluate(script, [name, list(data)])


def workbook(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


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


def test_a_dropped_workbook_comes_back_priced(page):
    with page.expect_download() as download:
        drop(page, "desk.xlsx", workbook(BOOK))
    assert download.value.suggested_filename == "desk-priced.xlsx"
    expect(page.locator("#book-output")).to_contain_text("1 row priced, 2 failed")
    header, first, *_ = openpyxl.load_workbook(
        io.BytesIO(download.value.path().read_bytes())
    ).active.values
    assert first[header.index("result_price")] == pytest.approx(BOOK_PRICE, abs=1e-4)


def test_a_chain_chosen_by_keyboard_is_mapped_and_solved(page):
    open_tab(page, "Book")
    with page.expect_file_chooser() as chooser:
        page.press("#book-file", "Space")
    chooser.value.set_files({"name": "a.csv", "mimeType": "text/csv", "buffer": CHAIN.encode()})
    expect(page.locator("#book-problem")).to_contain_text("The headers found are")
    field(page, "book.column").fill(COLUMNS)
    field(page, "book.set").fill(SETTINGS)
    field(page, "book.solve").select_option("volatility")
    with page.expect_download() as download:
        page.get_by_role("button", name="Price the book").press("Enter")
    expect(page.locator("#book-output")).to_contain_text("3 rows solved, 1 failed")
    first, *_ = csv.DictReader(download.value.path().read_text().splitlines()[2:])
    assert float(first["result_volatility"]) == pytest.approx(0.29, abs=0.005)


def test_the_sample_chain_is_fitted_and_prices_the_trade(page):
    open_tab(page, "Calibration")
    expect(page.locator("#smiles .curve")).to_have_count(4)
    expect(page.locator("#smiles .quote")).to_have_count(28)
    page.click("#use-fit")
    price, request = shown_price(page), linked_request(page)
    assert (request["market"], request["model"]["type"]) == ({"spot": 100, "rate": 0.04}, "heston")
    assert price == pytest.approx(pricing.price(request).price, abs=1e-4)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_dropped_chain_shows_what_was_left_out(page, kind):
    open_tab(page, "Calibration")
    field(page, "chain-model").select_option("black_scholes")
    field(page, "chain.column").fill(COLUMNS)
    field(page, "chain.set").fill(SETTINGS)
    data = CHAIN.encode() if kind == "csv" else workbook(csv.reader(CHAIN.splitlines()))
    drop(page, f"chain.{kind}", data)
    expect(page.locator("#left-out td").first).to_have_text("<b>d</b>")
    expect(page.locator("#fit-warnings")).to_contain_text("left out")
    page.click("#use-fit")
    assert shown_price(page) > 0
    request = linked_request(page)
    assert request["market"] == {"spot": 50, "rate": 0.04, "valuation_date": "2027-03-04"}
    assert (request["contract"]["strike"], request["contract"]["lower_barrier"]) == (50, 47.5)
    assert "volatility_curve" in request["model"]


def test_a_pasted_request_is_fitted_and_the_users_contract_is_kept(page):
    enter(page, "contract.strike", "97")
    open_tab(page, "Calibration")
    request = CALIBRATION | {"model_type": "local_volatility", "fixed": None}
    request["market"] = {"spot": 101, "rate": 0.04}
    for text, part, shown in (
        ("{", "#chain-problem", "not JSON"),
        (json.dumps(request), "#fit-model", "local_volatility"),
    ):
        field(page, "chain-text").fill(text)
        page.get_by_role("button", name="Calibrate").click()
        expect(page.locator(part)).to_contain_text(shown)
    page.click("#use-fit")
    assert shown_price(page) > 0
    trade = linked_request(page)
    assert (trade["contract"]["strike"], trade["market"]) == (97, request["market"])
    assert len(trade["model"]["slices"]) == 3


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
