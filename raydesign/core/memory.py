"""How much memory this process may use."""

import functools
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _address_limit() -> int | None:
    """That of `ulimit -v`."""
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


@functools.cache
def memory_allowed() -> int:
    """In bytes: the machine's, or less if a container or a limit says so."""
    import psutil

    limits = [psutil.virtual_memory().total, _address_limit()]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return int(min(filter(None, limits)))


def spare_address_space() -> None:
    """Arrow's own allocator reserves a gigabyte that it may never use, and a limit counts it. It
    must be called before Arrow is imported."""
    if _address_limit() is not None:
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"
