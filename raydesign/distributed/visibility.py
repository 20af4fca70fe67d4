"""Check at the start that every node can see a path."""

import ray
from pyarrow import fs
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raydesign.core.errors import RaydesignError
from raydesign.core.waiting import waiting_for
from raydesign.distributed.patience import result_of
from raydesign.distributed.runtime import live_nodes
from raydesign.tables.locations import absolute, filesystem_of, shown


def _describe(location: str) -> tuple[int, int | None] | None:
    try:
        filesystem, path = filesystem_of(location)
        info = filesystem.get_file_info(path)
    except (OSError, RaydesignError):
        return None
    return None if info.type == fs.FileType.NotFound else (int(info.type), info.size)


def require_lasting(location: str) -> None:
    """A job starts in a scratch copy of its upload, which Ray deletes."""
    if "/runtime_resources/working_dir_files/" in absolute(location).replace("\\", "/"):
        raise RaydesignError(
            f"{location} would lie in this job's scratch folder, and be lost. Give an s3:// or "
            "gs:// URI, or an absolute path on a disk that you can reach."
        )


def require_visible(location: str | None) -> None:
    """A table in memory has no location: its rows travel with the tasks."""
    here = ray.get_runtime_context().get_node_id()
    others = [node for node in live_nodes() if node["NodeID"] != here]
    if location is None or not others:
        return
    probe = ray.remote(num_cpus=0)(_describe)
    asked = [
        probe.options(
            scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
        ).remote(location)
        for node in others
    ]
    with waiting_for(f"the cluster's nodes to look for {shown(location)}"):
        answers = list(map(result_of, asked))
    expected = _describe(location)
    blind = [
        str(node["NodeManagerHostname"])
        for node, answer in zip(others, answers, strict=True)
        if answer != expected
    ]
    if blind:
        raise RaydesignError(
            f"{len(blind)} of the cluster's nodes, among them {blind[0]}, cannot see"
            f" {shown(location)} or see another file there. Put it on s3://, gs:// or a disk that"
            " every node mounts at the same path."
        )
