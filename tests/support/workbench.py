"""Working the page in a browser."""

import base64
import json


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
