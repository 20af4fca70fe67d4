"""Tell a failure of the surroundings, which another attempt may escape, from one of the code."""

import errno
import re
from collections.abc import Iterator

from ray import exceptions

from raydesign.core.errors import UNLOADED_LIBRARY

LOSSES = (
    exceptions.RayActorError,
    exceptions.ObjectLostError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.WorkerCrashedError,
)
"""A process or a node has gone, and Ray can make that good at once."""
_SHORTAGES = (
    MemoryError,
    ConnectionError,
    exceptions.OutOfMemoryError,
    exceptions.OutOfDiskError,
    exceptions.ObjectStoreFullError,
)
_OF_THE_MACHINE = {
    *(errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO, errno.ESTALE),
    *(errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ETIMEDOUT),
    *(errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH),
}
# XGBoost, torch and Arrow say these in errors of no telling type.
_IN_NATIVE_CODE = re.compile(
    r"bad[_ ]alloc|can(no|')t allocate memory|no space left on device|AWS Error|google::cloud", re.I
)


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """The error and what it was raised from, in this process or in a task."""
    for _ in range(20):
        if error is None:
            return
        if isinstance(error, exceptions.RayTaskError):
            error = error.cause
        else:
            yield error
            error = error.__cause__


def loss_behind(error: BaseException) -> BaseException | None:
    return next((each for each in _chain(error) if isinstance(each, LOSSES)), None)


def shortage_behind(error: BaseException) -> BaseException | None:
    """Of memory, disk, or storage that answers."""
    for each in _chain(error):
        if (
            isinstance(each, _SHORTAGES)
            or (isinstance(each, OSError) and each.errno in _OF_THE_MACHINE)
            or _IN_NATIVE_CODE.search(str(each))
        ):
            return each
    return None


def unloaded_library_behind(error: BaseException) -> BaseException | None:
    """Installing it changes no code of the run."""
    found = (e for e in _chain(error) if re.search(UNLOADED_LIBRARY, f"{type(e).__name__}: {e}"))
    return next(found, None)


def in_brief(error: BaseException) -> str:
    first_line = next(iter(str(error).strip().splitlines()), "")
    return ": ".join(filter(None, [type(error).__name__, first_line[:200].rstrip(".")]))
