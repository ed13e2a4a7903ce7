"""The examples and derived tables in the docs are true."""

import doctest
import json
import re
from pathlib import Path

import pytest

from app.settings import PREFIX, ServiceSettings
from pricing.valuation import catalogue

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


def test_json_examples(server):
    """A block is a contract, or the body for the route that its fence names."""
    text = "".join(page.read_text() for page in PAGES[1:])
    examples = re.findall(r"```json ?(/\S+)?\n(.*?)```", text, re.S)
    assert len(examples) == text.count("```json") > 0
    for route, block in examples:
        whole = {"market": catalogue.MARKET, "model": catalogue.MODELS[0]}
        body = json.loads(block) if route else whole | {"contract": json.loads(block)}
        reply = server.post(route or "/v1/price", json=body)
        assert '"converged":true' in reply.text, reply.text
        assert '"converged":false' not in reply.text


@pytest.mark.parametrize("book", blocks("csv"), ids=lambda book: book.splitlines()[1][:1])
def test_csv_examples(server, book):
    _, *rows = server.post("/v1/batch/csv", content=book).text.splitlines()
    assert [row.split(",")[-1] for row in rows] == [""] * (book.count("\n") - 1)


def test_the_solved_csv_example(server):
    [book] = blocks("csv solve=volatility")
    _, *rows = server.post("/v1/batch/csv?solve=volatility", content=book).text.splitlines()
    assert [row.split(",")[-3:] for row in rows] == [
        ["analytic", "", ""],
        ["boundary_integral", "", ""],
    ]


def test_the_support_table_is_the_codes():
    rows, alike = {}, {}
    for row in catalogue.support():
        rows.setdefault(row.form, []).append(", ".join(row.engines) or "none")
    for model, *column in zip(catalogue.MODELS, *rows.values(), strict=True):
        alike.setdefault(tuple(column), []).append(model["type"])
    lines = [
        ["Contract", *map(", ".join, alike.values())],
        ["---"] * (1 + len(alike)),
        *zip(rows, *alike, strict=True),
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
