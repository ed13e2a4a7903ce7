"""All that a release offered is still there: its routes, schemas, Python names, flags and settings."""

import copy
import json
import pkgutil
import tomllib
from pathlib import Path

import pytest

from app.cli import main
from tests.support import release

RELEASES = {path.stem: json.loads(path.read_text()) for path in release.FOLDER.glob("*.json")}
GONE = object()
SCHEMAS = "openapi components schemas"
CSV = "openapi paths /v1/batch/csv post"


@pytest.fixture(scope="module")
def present():
    return release.snapshot(also=[name for each in RELEASES.values() for name in each["python"]])


@pytest.mark.parametrize("version", sorted(RELEASES))
def test_nothing_released_is_broken(version, present):
    assert release.breaks(RELEASES[version], present) == []


def test_the_installed_command_is_the_one_that_is_checked():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["fgt-pricer"] == "app.cli:main"
    assert pkgutil.resolve_name("app.cli:main") is main


def changed(path, value):
    """The first release, with a new value at this path of keys."""
    snapshot = copy.deepcopy(RELEASES["0.1.0"])
    *parents, last = [int(key) if key in ("0", "1") else key for key in path.split()]
    part = snapshot
    for key in parents:
        part = part[key]
    if value is GONE:
        del part[last]
    else:
        part[last] = value
    return snapshot


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        ("openapi paths /v1/ladder", GONE, "POST /v1/ladder is gone"),
        (f"{CSV} operationId", "csv", "the operationId has changed"),
        (f"{CSV} parameters 0", GONE, "query date_order is gone"),
        (f"{CSV} parameters 0 required", True, "query date_order is required"),
        (f"{CSV} parameters 1 schema enum", ["point"], "comma is gone"),
        (f"{CSV} responses 200 content", {}, "text/csv is gone"),
        (f"{SCHEMAS} Kou", GONE, "the schema Kou is gone"),
        (f"{SCHEMAS} Market properties dividends", GONE, "Market.dividends is gone"),
        (f"{SCHEMAS} Market required", ["dividends"], "Market.dividends is required"),
        (f"{SCHEMAS} Heston properties rho minimum", 0, "Heston.rho: minimum is narrower"),
        (f"{SCHEMAS} LadderRequest properties spots maxItems", 2, "maxItems is narrower"),
        (f"{SCHEMAS} LadderRequest properties spots items type", "integer", "number is gone"),
        (f"{SCHEMAS} PriceRequest properties id anyOf 1", GONE, "PriceRequest.id: number is gone"),
        (f"{SCHEMAS} PriceRequest properties id anyOf 0 pattern", "a", "pattern is narrower"),
        (f"{SCHEMAS} PriceRequest properties model oneOf 1", GONE, "Merton is gone"),
        (f"{SCHEMAS} Diagnostics properties engine", GONE, "Diagnostics.engine is gone"),
        (f"{SCHEMAS} FieldError required", ["field"], "FieldError.message may be absent"),
        (f"{SCHEMAS} PriceResult properties price type", ["number", "null"], "may be null"),
        ("python pricing.budget:Limits", GONE, "pricing.budget:Limits is gone"),
        ("python pricing:price request", GONE, "request is gone"),
        ("python pricing:price limits", {"position": 1}, "limits is new and required"),
        ("python pricing.comparison:compare limits position", 2, "the position of limits"),
        ("python pricing:PriceRequest tolerance default", "0.1", "the default of tolerance"),
        ("commands price -o", GONE, "price: -o is gone"),
        ("commands price --api-key variable", "KEY", "the variable of --api-key"),
        ("settings properties FGT_PRICER_WORKERS", GONE, "FGT_PRICER_WORKERS is gone"),
        ("settings properties FGT_PRICER_PORT default", 80, "the default has changed"),
    ],
)
def test_a_break_is_found(path, value, said):
    [found] = release.breaks(RELEASES["0.1.0"], changed(path, value))
    assert said in found


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (f"{SCHEMAS} Market properties borrow", {"type": "number"}),
        (f"{SCHEMAS} Heston properties rho minimum", -2),
        (f"{CSV} parameters 1 schema enum", ["point", "comma", "other"]),
        ("python pricing:price limits", {"position": 1, "default": "None"}),
    ],
)
def test_an_addition_is_no_break(path, value):
    assert release.breaks(RELEASES["0.1.0"], changed(path, value)) == []


def test_a_name_that_cannot_be_imported_is_missed():
    names = {"pricing.market:Bazaar", "pricing.bazaar:Market"}
    assert names.isdisjoint(release.snapshot(also=names)["python"])
