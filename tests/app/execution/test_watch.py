"""The watch on a worker's time."""

import asyncio

import pytest

from app.execution.local import _Watch


def test_it_waits_while_the_worker_compiles_and_then_goes_on():
    steps = []

    async def watched():
        watch = _Watch(0.01)
        async with watch.timeout:
            watch._move(is_stopped=True)
            await asyncio.sleep(0.05)
            steps.append("compiled")
            watch.tell(is_stopped=False)
            await asyncio.sleep(60)

    with pytest.raises(TimeoutError):
        asyncio.run(watched())
    assert steps == ["compiled"]
