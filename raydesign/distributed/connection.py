"""Connect to Ray, and leave the terminal and the signals to the caller."""

import logging
import signal
import warnings
from contextlib import ExitStack
from typing import Any, Literal

import ray

from raydesign.core.resources import Resources
from raydesign.core.signals import keeping_handlers
from raydesign.distributed import internals


def connect(resources: Resources, stack: ExitStack, **options: Any) -> None:
    internals.divert_reports(stack, shown=resources.verbose)
    chatter: Literal["default", "ignore"] = "default" if resources.verbose else "ignore"
    # Ray takes SIGTERM twice: in native code, which prints a stack and can abort, and in Python.
    with (
        keeping_handlers(signal.SIGTERM),
        warnings.catch_warnings(action=chatter),
        ExitStack() as connecting,
    ):
        internals.withhold_sigterm(connecting)
        ray.init(
            log_to_driver=resources.verbose,
            logging_level=logging.INFO if resources.verbose else logging.ERROR,
            **options,
        )
