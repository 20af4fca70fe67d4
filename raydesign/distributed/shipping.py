"""Send users' designs, objectives and learners to workers that cannot import them."""

import contextlib
import hashlib
import importlib.metadata
import inspect
import pickle
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from ray import cloudpickle

from raydesign.core import plugins
from raydesign.core.errors import RaydesignError


def pack(names: Iterable[str]) -> bytes:
    """Objects from installed packages go by name, and all others with their code and that of the
    neighbours which they have imported."""
    own = sorted(filter(plugins.is_plugin, names))
    objects = {name: plugins.resolve("class", name, {}) for name in own}
    installed = importlib.metadata.packages_distributions() if own else {}
    packages = {name.partition(":")[0].partition(".")[0] for name in own}
    folders = [folder for name in own for folder in plugins.folders_of(name)]
    with contextlib.ExitStack() as stack:
        for package in (packages | _imported_from(folders)) - installed.keys() - {"raydesign"}:
            cloudpickle.register_pickle_by_value(sys.modules[package])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[package])
        try:
            return bytes(cloudpickle.dumps((folders, cloudpickle.dumps(objects))))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise RaydesignError(
                f"Cannot send {', '.join(own)} to the workers: {error}. Open files, locks and "
                "connections inside its methods, and not when its module is imported."
            ) from error


def _imported_from(folders: Sequence[str]) -> set[str]:
    """The outermost names of the loaded modules that were found in these folders."""
    found = set()
    for name, module in list(sys.modules.items()) if folders else ():
        file, package = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
        places = [Path(folder, package + ending) for folder in folders for ending in ("", ".py")]
        if isinstance(file, str) and any(map(Path(file).is_relative_to, places)):
            found.add(package)
    return found & sys.modules.keys()


def unpack(packed: bytes) -> None:
    """`packed` comes from this job's driver, never from a file. The folders serve an import
    inside a function, on any node that has them."""
    folders, objects = cloudpickle.loads(packed)
    plugins.search_also(folders)
    plugins.shipped.update(cloudpickle.loads(objects))


def fingerprint(name: str) -> str:
    """Changes when the user edits the object, as far as its source or its printed form shows."""
    thing = plugins.resolve("class", name, {})
    text = repr(thing) if hasattr(thing, "get_params") and not inspect.isclass(thing) else ""
    with contextlib.suppress(OSError, TypeError):
        text = inspect.getsource(thing)
    return hashlib.sha256(text.encode()).hexdigest()
