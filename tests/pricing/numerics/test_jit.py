"""The cache of kernels, tried in new processes on a module with one small kernel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pricing.numerics import jit

SMALL = "from pricing.numerics.jit import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"
NOTICE = "Compiling the pricing kernels that are needed. Later runs will reuse them.\n"
REPORT = "import small; print(small.twice(21), len(small.twice.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    """Runs the kernel after some code, and gives its value, its cache hits and standard error."""
    (tmp_path / "small.py").write_text(SMALL)
    path = os.pathsep.join((str(tmp_path), str(Path(jit.__file__).parents[2])))

    def run(before="pass", **variables):
        finished = subprocess.run(
            [sys.executable, "-c", f"{before}; {REPORT}"],
            env=os.environ
            | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
            | variables,
            capture_output=True,
            text=True,
        )
        assert finished.returncode == 0, finished.stderr
        return *map(int, finished.stdout.split()), finished.stderr

    return run


@pytest.mark.slow
def test_another_version_of_a_library_compiles_again(run):
    assert run() == (42, 0, NOTICE)
    assert run() == (42, 1, "")
    for library in ("rocket_fft", "scipy", "numpy", "llvmlite"):
        assert run(f"import numba, {library}; {library}.__version__ += '.post1'") == (42, 0, NOTICE)
    assert run() == (42, 1, "")


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(run, tmp_path, pattern):
    run()
    [file] = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:50])
    assert run() == (42, 0, NOTICE)
    assert run() == (42, 1, "")


def test_no_folder_can_be_written(run, tmp_path):
    # Nobody, not even root, can make a folder inside a file.
    (blocked := tmp_path / "__pycache__").touch()
    names = ("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME")
    value, _, said = run(**dict.fromkeys(names, str(blocked / "inside")))
    assert (value, said.count("NUMBA_CACHE_DIR")) == (42, 1)


@pytest.mark.slow
def test_a_full_disk(run):
    value, _, said = run("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    assert (value, said.count("NUMBA_CACHE_DIR")) == (42, 1)
