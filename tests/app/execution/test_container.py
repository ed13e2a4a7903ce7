import logging
import math
import os

import pytest

from app.execution.container import usable_cores, usable_memory
from app.server import runner
from app.settings import ServiceSettings

VERSION_1 = "5:memory:/docker/a1\n4:cpu,cpuacct:/docker/a1\n0::/"


def machine(root, groups, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if groups:
        texts["proc/self/cgroup"] = groups
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def quota(microseconds, folder="cpu"):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (VERSION_1, quota(200_000), 2),
        (VERSION_1, quota(50_000), 1),
        (VERSION_1, quota(-1), 64),
        (VERSION_1, quota(-1) | quota(400_000, "cpu/docker/a1"), 4),
        (VERSION_1, quota(10_000_000), 64),
        (None, {}, 64),
    ],
)
def test_quotas_on_a_host_with_64_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert usable_cores(machine(tmp_path, groups, files)) == cores


@pytest.mark.parametrize(
    ("groups", "files", "memory"),
    [
        ("0::/", {"memory.max": 4096}, 4096),
        ("0::/", {"memory.max": "max"}, math.inf),
        ("0::/a/b", {"a/memory.max": 4096, "a/b/memory.max": 8192}, 4096),
        (VERSION_1, {"memory/memory.limit_in_bytes": 4096}, 4096),
        (None, {}, math.inf),
    ],
)
def test_memory_quotas(tmp_path, groups, files, memory):
    assert usable_memory(machine(tmp_path, groups, files)) == memory


def test_workers_that_outgrow_the_container_are_warned_of(monkeypatch):
    warnings = []
    monkeypatch.setattr(runner, "usable_memory", lambda: 8 * 2**30)
    monkeypatch.setattr(logging.getLogger("app"), "warning", warnings.append)
    for workers in (1, 2):
        runner.warn_of_memory(ServiceSettings(workers=workers, processes=2))
    [warning] = warnings
    assert "16.0 GiB, but the container has 8.0" in warning
