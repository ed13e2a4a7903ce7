"""The examples and derived tables in the docs are true."""

import doctest
import json
import re
from pathlib import Path

import pytest

from app.settings import PREFIX, ServiceSettings
from pricing import catalogue

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        block
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


def test_python_examples():
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks("pycon")), {}, "docs", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert attempted > failed == 0


def test_the_readme_request_gives_the_readme_reply(server):
    [body] = re.findall(r"-d '(.*?)'", "".join(blocks("sh")), re.S)
    shown, reply = json.loads(blocks("json")[0]), server.post("/v1/price", content=body).json()
    assert (shown.keys(), shown["diagnostics"].keys()) == (
        reply.keys(),
        reply["diagnostics"].keys(),
    )
    for name, digits in (("price", 12), ("delta", 8), ("gamma", 8)):
        assert shown[name] == round(reply[name], digits)


def test_contract_examples(server):
    contracts = [json.loads(block) for block in blocks("json")[1:]]
    assert contracts
    for contract in contracts:
        request = {"market": catalogue.MARKET, "model": catalogue.MODELS[0], "contract": contract}
        assert server.post("/v1/price", json=request).json()["diagnostics"]["converged"]


def test_the_support_table_is_the_codes():
    models, rows = [model["type"] for model in catalogue.MODELS], {}
    for row in catalogue.support():
        rows.setdefault(row.form, []).append(", ".join(row.engines) or "none")
    lines = [
        ["Contract", *models],
        ["---"] * (1 + len(models)),
        *([form, *cells] for form, cells in rows.items()),
    ]
    table = "\n".join("| " + " | ".join(line) + " |" for line in lines)
    assert table in (ROOT / "docs/engines.md").read_text(), f"docs/engines.md should hold:\n{table}"


def test_every_setting_and_warning_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    source = "".join(path.read_text() for path in (ROOT / "pricing").rglob("*.py"))
    warnings = re.findall(r'(?:code=|_warn\(\s*)"(\w+)"', source)
    assert "not_converged" in warnings
    names = [PREFIX + name.upper() for name in ServiceSettings.model_fields] + warnings
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
