"""Join a cluster that somebody else has started."""

import socket
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import ray

from raydesign.core.errors import RaydesignError
from raydesign.core.resources import Resources
from raydesign.core.waiting import waiting_for
from raydesign.distributed.connection import connect
from raydesign.distributed.internals import head_at
from raydesign.tables.locations import shown

PATIENCE_SECONDS = 20.0
"""Enough for a head that was started a moment ago."""
_KNOCK_SECONDS = 3
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
_OTHERWISE = "Leave out `address` and RAY_ADDRESS to run on this machine."


def join(address: str, resources: Resources, stack: ExitStack) -> None:
    if "://" in address:
        raise RaydesignError(
            f"The Ray address {shown(address)} is for submitting jobs or for Ray Client. Use `ray "
            "job submit` with it, or on a node of the cluster give host:port or 'auto'."
        )
    stack.callback(ray.shutdown)
    try:
        with waiting_for(f"the Ray cluster at {address} to answer"):
            # 'auto' may find the address that a cluster left behind when it died.
            if (head := head_at(address) or address) != "auto":
                _require_answer(head, address)
            connect(resources, stack, address=address)
    except ray.exceptions.AuthenticationError as error:
        raise RaydesignError(
            f"The Ray cluster at {address} needs its token. Set RAY_AUTH_TOKEN to it, and "
            "RAY_AUTH_MODE to token."
        ) from error
    except (OSError, ValueError, RuntimeError) as error:
        raise RaydesignError(
            f"Cannot join a Ray cluster at {address}: {str(error).rstrip('.')}. This needs one of "
            "its nodes, with the same Ray, Python and RAY_AUTH_MODE; elsewhere use `ray job "
            f"submit`. {_OTHERWISE}"
        ) from error


def _require_answer(head: str, address: str) -> None:
    """Ray itself would try for a quarter of an hour, in code that Ctrl-C does not reach."""
    place, deadline = urlsplit(f"//{head}"), time.monotonic() + PATIENCE_SECONDS
    if not place.hostname or not place.port:
        raise ValueError("it is not host:port")
    while problem := _knock(place.hostname, place.port):
        if time.monotonic() > deadline:
            raise RaydesignError(
                f"No Ray cluster answers at {address} ({problem}). Check that its head is up, and "
                f"that the port is the one given to `ray start`, usually 6379. {_OTHERWISE}"
            )
        time.sleep(0.2)


def _knock(host: str, port: int) -> str:
    """What went wrong, if anything. A head speaks gRPC, and so answers or, under TLS, hangs up."""
    try:
        with socket.create_connection((host, port), _KNOCK_SECONDS) as connection:
            connection.sendall(_HTTP2_GREETING)
            reply = connection.recv(9)
    except ConnectionResetError:
        return ""
    except OSError as error:
        return error.strerror or str(error)
    if reply.startswith((b"HTTP/", b"<")):
        raise RaydesignError(
            f"{host}:{port} is a web server, such as Ray's dashboard. Use `ray job submit` with "
            "that, or on a node of the cluster give the head's own port, usually 6379."
        )
    return ""
