import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.server import serving
from tests.support.trades import trade

ROOT = Path(__file__).parents[2]


def run(*arguments, **variables):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=os.environ | variables
    )


def test_help_does_not_load_numba():
    finished = run("-X", "importtime", "-m", "app", "--help")
    assert "serve" in finished.stdout
    assert "numba" not in finished.stderr


def test_a_bad_setting_is_named():
    finished = run("-m", "app", "serve", FGT_PRICER_TIME_LIMIT="soon")
    assert finished.returncode == 2
    assert finished.stderr.startswith("FGT_PRICER_TIME_LIMIT:")


@pytest.mark.slow
def test_the_wheel_serves_from_another_environment(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    )
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    pip = [environment / "bin/python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    subprocess.run(
        [*pip, "install", "--constraint", ROOT / "constraints.txt", *tmp_path.glob("*.whl")],
        check=True,
    )
    shutil.rmtree(source)
    with serving([environment / "bin/fgt-pricer"], cwd=tmp_path) as client:
        assert client.post("/v1/price", json=trade("bermudan", exercise={"count": 4})).is_success
        assert client.get("/docs").is_success
