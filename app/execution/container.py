"""The cores and memory that a process may use. A container sees all of its host's, whatever its quota."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


def _limits(root: Path, controller: str, v1_files: list[str], v2_file: str) -> Iterator[list[int]]:
    """The numbers in the named files, for this process's control group and each above it that has a limit.

    A container has its own group mounted as the top, so the folders below that are not there.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            mount = root / "sys/fs/cgroup"
            if not controllers:
                names = [v2_file]
            elif controller in controllers.split(","):
                mount /= controller
                names = v1_files
            else:
                continue
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError):
                    words = " ".join((mount / folder / name).read_text() for name in names).split()
                    if words and words[0] not in ("max", "-1"):
                        yield [int(word) for word in words]


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, within the least of its quotas."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    for quota, period in _limits(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max"):
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory(root: Path = Path("/")) -> float:
    """The least of this process's memory quotas, in bytes. Infinity if it has none."""
    limits = _limits(root, "memory", ["memory.limit_in_bytes"], "memory.max")
    return min((limit for [limit] in limits), default=math.inf)
