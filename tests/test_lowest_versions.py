"""The product works with the lowest versions that pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Between them these use every dependency.
TESTS = [
    "tests/app/books/test_books.py",
    "tests/app/books/test_workbooks.py",
    "tests/app/cli/test_cli.py",
    "tests/app/server/test_http.py",
    "tests/app/test_service.py",
    "tests/pricing/batch/test_price_batch.py",
    "tests/pricing/core/test_calendars.py",
    "tests/pricing/core/test_dates.py",
]


def run(*command, **variables):
    finished = subprocess.run(
        command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr[-3000:]


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest numpy has no wheel for it")
def test_the_lowest_versions(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [each for each in declared if ">=" not in each] == []
    lowest = [each.replace(">=", "==") for each in declared]
    venv.create(tmp_path / "venv", with_pip=True)
    python = tmp_path / "venv/bin/python"
    # What these need in turn comes at its newest, as it would for a user.
    run(python, "-m", "pip", "install", "--no-compile", *lowest, "mpmath", "psutil", "pytest")
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "PYTHONPATH": str(ROOT)}
    run(python, "-m", "pricing.warmup", **cache)
    run(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *TESTS, **cache)
