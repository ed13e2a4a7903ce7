import os

# Tests run side by side, so threads inside BLAS would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="session", autouse=True)
def clock():
    """Time limits count forecast work, so that no result depends on the machine's speed."""
    from tests.support.clock import install

    with pytest.MonkeyPatch.context() as patch:
        yield install(patch.setattr)


@pytest.fixture(scope="session")
def server():
    """A client of a running service with small limits."""
    from tests.support.server import serving

    with serving(max_body_bytes=500_000, time_limit=5) as client:
        yield client


@pytest.fixture(autouse=True)
def _own_search_path():
    """The command, run in this process from another folder, would hide the current one from later tests."""
    before = os.environ.get("PYTHONSAFEPATH")
    yield
    if before is None:
        os.environ.pop("PYTHONSAFEPATH", None)
