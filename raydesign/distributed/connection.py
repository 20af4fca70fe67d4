"""Connect to Ray, and leave the terminal and the signals to the caller."""

import logging
import signal
import warnings
from contextlib import ExitStack
from typing import Any, Literal

import ray

from raydesign.core.resources import Resources
from raydesign.core.signals import keeping_handlers
from raydesign.distributed.internals import internal, replaced


def connect(resources: Resources, stack: ExitStack, **options: Any) -> None:
    show = internal("ray._private.worker:print_to_stdstream")

    def relay(message: dict[str, Any], *more: Any, **named: Any) -> None:
        """Ray reports a lost worker on standard output, which belongs to the results."""
        if resources.verbose:
            show(message | {"is_err": True}, *more, **named)

    stack.enter_context(replaced("ray._private.worker", "print_to_stdstream", relay))
    chatter: Literal["default", "ignore"] = "default" if resources.verbose else "ignore"
    # Ray takes SIGTERM twice: in native code, which prints a stack and can abort, and in Python.
    with (
        keeping_handlers(signal.SIGTERM),
        replaced("ray._private.utils", "set_sigterm_handler", lambda handler: None),
        warnings.catch_warnings(action=chatter),
    ):
        ray.init(
            log_to_driver=resources.verbose,
            logging_level=logging.INFO if resources.verbose else logging.ERROR,
            **options,
        )
