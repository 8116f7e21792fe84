"""The largest problems that jitde takes, and whether one fits in memory."""

import contextlib
import math
import os
import re
from pathlib import Path

MAX_DIMENSIONS = 1_000_000
MAX_MEMBERS = 10_000_000
MAX_RUNS = 10_000_000_000

_ALWAYS_FITS = 32 << 20


def _kernel_figure(path: str, pattern: str) -> float:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return math.inf
    return int(found[1]) if found else math.inf


def available_memory() -> float:
    """Bytes: the least that the machine, the container and the process's own limits leave."""
    limits = [
        1024 * _kernel_figure("/proc/meminfo", r"MemAvailable:\s*(\d+)"),
        _kernel_figure("/sys/fs/cgroup/memory.max", r"(\d+)"),
        _kernel_figure("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)"),
    ]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        for limit, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            cap, used = resource.getrlimit(limit)[0], 1024 * _kernel_figure("/proc/self/status", usage + r":\s*(\d+)")
            if cap != resource.RLIM_INFINITY:
                limits.append(cap - (used if used < math.inf else 0))
    return min(limits)


def require_memory(size: int, what: str, remedy: str) -> None:
    if size > _ALWAYS_FITS and size > (available := available_memory()):
        raise MemoryError(
            f"{what} would need about {size / 1e9:,.2f} GB of memory, but {available / 1e9:,.2f} "
            f"GB is available; {remedy}"
        )
