"""Send users' designs, objectives and learners to workers that cannot import them."""

import contextlib
import hashlib
import importlib.metadata
import inspect
import sys
from collections.abc import Iterable

from ray import cloudpickle

from raydesign.core import plugins


def pack(names: Iterable[str]) -> bytes:
    """Objects from installed packages go by name, and all others with their code."""
    own = sorted(filter(plugins.is_plugin, names))
    objects = {name: plugins.resolve("class", name, {}) for name in own}
    installed = importlib.metadata.packages_distributions() if own else {}
    packages = {name.partition(":")[0].partition(".")[0] for name in own}
    with contextlib.ExitStack() as stack:
        for package in packages - installed.keys() - {"raydesign"}:
            cloudpickle.register_pickle_by_value(sys.modules[package])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[package])
        return bytes(cloudpickle.dumps(objects))


def unpack(packed: bytes) -> None:
    """`packed` comes from this job's driver, never from a file."""
    plugins.shipped.update(cloudpickle.loads(packed))


def fingerprint(name: str) -> str:
    """Changes when the user edits the object, as far as its source or its printed form shows."""
    thing = plugins.resolve("class", name, {})
    text = repr(thing) if hasattr(thing, "get_params") and not inspect.isclass(thing) else ""
    with contextlib.suppress(OSError, TypeError):
        text = inspect.getsource(thing)
    return hashlib.sha256(text.encode()).hexdigest()
