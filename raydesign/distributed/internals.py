"""What raydesign borrows from inside Ray, where any release may move things."""

import json
import os
import pkgutil
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import ray

from raydesign.core.errors import RaydesignError

TESTED_RAY = "2.61"


def internal(name: str, *attributes: str) -> Any:
    """The object that `module:attribute` names, once it is known to have these attributes."""
    try:
        found = pkgutil.resolve_name(name)
        for attribute in attributes:
            getattr(found, attribute)
    except (ImportError, AttributeError) as error:
        raise RaydesignError(
            f"raydesign works with Ray {TESTED_RAY}.x, and Ray {ray.__version__} lacks a part that "
            f"it needs ({error}). Run: pip install 'ray=={TESTED_RAY}.*'"
        ) from error
    return found


def replaced(owner: str, attribute: str, value: object) -> AbstractContextManager[object]:
    return patch.object(internal(owner, attribute), attribute, value)


def own_node() -> Any:
    """The node that this process started or has joined."""
    return internal("ray._private.worker:_global_node")


def own_tasks() -> dict[bytes, tuple[str, int]]:
    """The state and the attempt of each task whose result this process holds."""
    here = ray.get_runtime_context()
    node = next(node for node in ray.nodes() if node["NodeID"] == here.get_node_id())
    ask = internal("ray._private.internal_api:node_stats")
    named = internal("ray.core.generated.common_pb2:TaskStatus").Name
    return {
        reference.object_id: (named(reference.task_status), reference.attempt_number)
        for process in ask(node["NodeManagerAddress"], node["NodeManagerPort"]).core_workers_stats
        if process.worker_id.hex() == here.get_worker_id()
        for reference in process.object_refs
    }


def launches() -> tuple[bool, str]:
    """Whether an autoscaler is adding nodes, and why its last attempt failed, if it did."""
    if internal("ray.autoscaler.v2.utils:is_autoscaler_v2")(fetch_from_server=True):
        ask = internal("ray.autoscaler.v2.sdk:get_cluster_status")
        status = ask(ray.get_runtime_context().gcs_address)
        failure = next((str(each.details) for each in status.failed_launches), "")
        return bool(status.pending_launches or status.pending_nodes), failure
    key = internal("ray._private.ray_constants:DEBUG_AUTOSCALING_STATUS")
    report = _stored_json(key).get("autoscaler_report", {})
    return bool(report.get("pending_launches") or report.get("pending_nodes")), ""


def entrypoint_cpus() -> dict[str, float]:
    """By node, those that this process, if it is a submitted job, holds until it ends."""
    config = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    job = config.get("metadata", {}).get("job_submission_id")
    info = _stored_json(f"_ray_internal_job_info_{job}", "job") if job else {}
    return {info.get("driver_node_id", ""): float(info.get("entrypoint_num_cpus") or 0)}


def _stored_json(key: str, namespace: str | None = None) -> Any:
    read = internal("ray.experimental.internal_kv:_internal_kv_get")
    return json.loads(read(key, namespace=namespace) or "{}")
