"""Send users' plug-ins to workers that cannot import them."""

import contextlib
import importlib.metadata
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ray import cloudpickle

from raydesign.core import plugins
from raydesign.core.errors import RaydesignError
from raydesign.core.parameters import base_name


def pack(names: Iterable[str]) -> bytes:
    own = sorted(set(map(base_name, filter(plugins.is_plugin, names))))
    objects = {name: plugins.resolve("class", name, {}) for name in own}
    with sent_with_code(own) as folders:
        try:
            return bytes(cloudpickle.dumps((folders, cloudpickle.dumps(objects))))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise RaydesignError(
                f"Cannot send {', '.join(own)} to the workers: {error}. Open files, locks and "
                "connections inside its methods, and not when its module is imported."
            ) from error


@contextlib.contextmanager
def sent_with_code(names: Iterable[str]) -> Iterator[list[str]]:
    """Inside the block, objects from installed packages go to workers by name, and all others with
    their code and that of the neighbours which they have imported. Yields where those lie."""
    own = list(filter(plugins.is_plugin, names))
    for name in own:
        plugins.resolve("class", name, {})
    installed = importlib.metadata.packages_distributions() if own else {}
    packages = {name.partition(":")[0].partition(".")[0] for name in own}
    folders = [folder for name in own for folder in plugins.folders_of(name)]
    with contextlib.ExitStack() as stack:
        for package in (packages | _imported_from(folders)) - installed.keys() - {"raydesign"}:
            cloudpickle.register_pickle_by_value(sys.modules[package])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[package])
        yield folders


@dataclass(frozen=True)
class UnpackedOnArrival:
    """Whatever holds this brings the plug-ins to the worker that it is sent to."""

    packed: bytes

    def __reduce__(self) -> tuple[Callable[[bytes], None], tuple[bytes]]:
        return unpack, (self.packed,)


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
