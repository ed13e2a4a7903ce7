"""The OpenAPI document, the clients that are generated from it, and the examples."""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest

from tests.support.server import serving

ROOT, TOOLS = Path(__file__).parents[3], Path(sys.executable).parent
# The prices are from Broadie and Yamamoto 2005, table 1, and from a two-dimensional grid.
PRINTED = "barrier 4.906789\nbasket 9.36\ninvalid_request model.volatility\n"


def run(*command, cwd=None, **variables):
    path = {"PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    finished = subprocess.run(
        command, cwd=cwd, env=os.environ | path | variables, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr[-3000:]
    return finished


@pytest.fixture
def examples(tmp_path):
    for folder in ("docs", "examples"):
        shutil.copytree(
            ROOT / folder,
            tmp_path / folder,
            ignore=shutil.ignore_patterns("client", "node_modules"),
        )
    return tmp_path / "examples"


def test_the_committed_document_is_the_services(server):
    document = server.get("/openapi.json").json()
    assert json.loads((ROOT / "docs/openapi.json").read_text()) == document, "run `make openapi`"
    assert {
        path: each["post"]["operationId"]
        for path, each in document["paths"].items()
        if "post" in each
    } == {
        "/v1/price": "price",
        "/v1/price/basket": "price_basket",
        "/v1/batch": "price_batch",
        "/v1/batch/csv": "price_csv",
        "/v1/ladder": "price_ladder",
        "/v1/calibrate": "calibrate",
        "/v1/calibrate/chain": "calibrate_chain",
        "/v1/compare": "compare_engines",
        "/v1/implied-volatility": "implied_volatility",
    }


def test_the_schemas_suit_typed_clients(server):
    schemas = server.get("/openapi.json").json()["components"]["schemas"]
    fields = [rules for schema in schemas.values() for rules in schema["properties"].values()]
    unions = [rules["title"] for rules in fields if "oneOf" in rules]
    assert len(set(unions) - set(schemas)) == len(unions) > 0
    for rules in fields:
        assert rules.get("default") == rules.get("const")
        [_] = [choice for choice in rules.get("anyOf", [rules]) if choice.get("type") != "null"]
    assert schemas["ServerLimits"]["properties"]["memory_limit_bytes"]["format"] == "int64"
    assert schemas["Settings"]["properties"]["seed"]["anyOf"][0]["format"] == "int64"


def test_curl(server):
    barrier, basket, _, *book = run(
        "sh", ROOT / "examples/curl.sh", FGT_PRICER_URL=str(server.base_url)
    ).stdout.split("\n")[:6]
    assert (json.loads(barrier)["price"], json.loads(basket)["price"]) == pytest.approx(
        (4.906789, 9.3605), abs=1e-3
    )
    assert [row.split(",")[-1] for row in book] == [""] * 3


@pytest.mark.slow
def test_a_generated_python_client(server, examples):
    flags = "--path ../../docs/openapi.json --meta none --output-path client --fail-on-warning"
    run("openapi-python-client", "generate", *flags.split(), cwd=examples / "python")
    assert (
        run(sys.executable, "price.py", str(server.base_url), cwd=examples / "python").stdout
        == PRINTED
    )


@pytest.mark.slow
def test_a_generated_typescript_client(server, examples):
    folder = examples / "typescript"
    run("npm", "install", "--no-package-lock", "--no-audit", "--no-fund", cwd=folder)
    built = run("npm", "run", "--silent", "build", cwd=folder)
    assert (built.stderr, "⚠" in built.stdout) == ("", False)
    assert run("node", "price.js", str(server.base_url), cwd=folder).stdout == PRINTED


@pytest.mark.slow
def test_a_generated_java_client(server, examples):
    folder = examples / "java"
    flags = "-i ../../docs/openapi.json -c generator.yaml -o client"
    run("openapi-generator-cli", "generate", *flags.split(), cwd=folder)
    sources = list((folder / "client/src/main").rglob("*.java"))
    assert [source.stem for source in sources if source.stem[-1].isdigit()] == []
    # The generator's own jar holds Jackson, so nothing is fetched. The other jar is Debian's.
    jackson = files("openapi_generator_cli") / "openapi-generator.jar"
    path = f"classes:{jackson}:/usr/share/java/jakarta-annotation-api.jar"
    run("javac", "-proc:none", "-cp", path, "-d", "classes", "Price.java", *sources, cwd=folder)
    printed = run("java", "-cp", path, "Price", str(server.base_url), cwd=folder).stdout
    assert printed == f"{PRINTED}memory {2**31}\n"


@pytest.mark.slow
def test_a_generated_csharp_client_has_no_class_named_as_a_field(tmp_path):
    """It is generated only, since Debian has no compiler for it."""
    document = ROOT / "docs/openapi.json"
    run("openapi-generator-cli", "generate", "-g", "csharp", "-i", document, cwd=tmp_path)
    classes = {source.stem for source in tmp_path.glob("src/Org.OpenAPITools/Model/*.cs")}
    added = classes - json.loads(document.read_text())["components"]["schemas"].keys()
    assert "PriceModel" in added
    assert [name for name in added if not re.fullmatch(r"\w+(Model|Contract)", name)] == []


@pytest.mark.slow
def test_schemathesis_finds_no_fault(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    flags = f"--seed 1 --max-examples {os.environ.get('FUZZ_EXAMPLES', 30)} --checks {checks}"
    flags += " --request-timeout 900 --phases examples,fuzzing --suppress-health-check all"
    with serving(time_limit=0.5, batch_time_limit=2, log_level="ERROR") as client:
        finished = run(
            "schemathesis", "run", f"{client.base_url}/openapi.json", *flags.split(), cwd=tmp_path
        )
    print(finished.stdout[-600:])
