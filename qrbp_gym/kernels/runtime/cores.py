"""How many cores this process may keep busy."""

import contextlib
import functools
import math
import os
from pathlib import Path

from qrbp_gym.errors import check_count


def checked_threads(num_threads: object) -> int | None:
    return None if num_threads is None else check_count("num_threads", num_threads, 1024)


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Rounded down: a thread past the quota would have the whole container paused.
    return max(1, int(min(allowed, cpu_quota(Path("/")))))


@functools.cache
def cpu_quota(root: Path) -> float:
    """In cores: the tightest limit of this process's control groups and their parents, in either version."""
    quota, mounts = math.inf, root / "sys/fs/cgroup"
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(name.lstrip("/"))
                quota = min(quota, *(_limit(mounts / controllers / each) for each in (group, *group.parents)))
    return quota


def _limit(group: Path) -> float:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
            if quota > 0:
                return quota / period
    return math.inf
