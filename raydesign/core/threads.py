"""Keep the libraries' arithmetic on one thread."""

from typing import Any

from threadpoolctl import threadpool_limits


def one_thread() -> Any:
    """Ray supplies the parallelism. More threads would fight for CPUs, and reorder float sums."""
    return threadpool_limits(1)
