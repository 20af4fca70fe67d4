"""What raydesign borrows from inside Ray, where any release may move things.

Work never depends on these diagnostics and comforts: each gives None where Ray has changed. Only
this module and `private` may use a name that is not part of Ray's public interface.
"""

import asyncio
import functools
import json
import logging
import os
import pkgutil
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, ParamSpec, TypeVar
from unittest.mock import patch

import ray

OLDEST_RAY, NEWEST_TESTED_RAY = (2, 56), (2, 61)
Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")
logger = logging.getLogger("raydesign")


def ray_version() -> tuple[int, ...]:
    return tuple(map(int, ray.__version__.split(".")[:2]))


def internal(name: str, *attributes: str) -> Any:
    """The object that `module:attribute` names, once it is known to have these attributes."""
    found = pkgutil.resolve_name(name)
    for attribute in attributes:
        getattr(found, attribute)
    return found


def replaced(owner: str, attribute: str, value: object) -> AbstractContextManager[object]:
    return patch.object(internal(owner, attribute), attribute, value)


def _optional(function: Callable[Arguments, Found]) -> Callable[Arguments, Found | None]:
    """A name, a signature or a field may have changed, or a busy node may not answer in time."""

    @functools.wraps(function)
    def attempt(*arguments: Arguments.args, **named: Arguments.kwargs) -> Found | None:
        try:
            return function(*arguments, **named)
        except Exception as error:
            logger.debug("Doing without %s: %r", function.__name__, error)
            return None

    return attempt


@_optional
def is_client() -> bool:
    return bool(internal("ray.util.client:ray").is_connected())


@_optional
def head_at(address: str) -> str | None:
    """The host and port that Ray will try."""
    head: str | None = internal("ray._private.services:canonicalize_bootstrap_address")(address)
    return head


@_optional
def divert_reports(stack: ExitStack, shown: bool) -> None:
    """Ray reports a lost worker on standard output, which belongs to the results."""
    show = internal("ray._private.worker:print_to_stdstream")

    def relay(message: dict[str, Any], *more: Any, **named: Any) -> None:
        if shown:
            show(message | {"is_err": True}, *more, **named)

    stack.enter_context(replaced("ray._private.worker", "print_to_stdstream", relay))


@_optional
def withhold_sigterm(stack: ExitStack) -> None:
    stack.enter_context(replaced("ray._private.utils", "set_sigterm_handler", lambda handler: None))


@_optional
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


@_optional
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


@_optional
def entrypoint_cpus() -> dict[str, float]:
    """By node, those that this process, if it is a submitted job, holds until it ends."""
    config = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    job = config.get("metadata", {}).get("job_submission_id")
    info = _stored_json(f"_ray_internal_job_info_{job}", "job") if job else {}
    return {info.get("driver_node_id", ""): float(info.get("entrypoint_num_cpus") or 0)}


def _stored_json(key: str, namespace: str | None = None) -> Any:
    read = internal("ray.experimental.internal_kv:_internal_kv_get")
    return json.loads(read(key, namespace=namespace) or "{}")


@_optional
def without_helpers(trainer: Any) -> Any:
    """This class of Ray Train's, less four processes that a private Ray has no use for, and that
    take longer to start than a grid takes to fit. An override can go wrong while all its names
    remain, so a Ray that is newer than those tested keeps its processes."""
    if ray_version() > NEWEST_TESTED_RAY:
        return None
    controller_class = internal("ray.train.v2._internal.execution.controller:TrainController")
    fixed = internal("ray.train.v2._internal.execution.scaling_policy:FixedScalingPolicy")

    class WithoutAutoscaler(fixed):  # type: ignore[misc, valid-type]
        def after_controller_start(self, train_run_context: Any) -> None:
            return None

        def _maybe_send_resource_request(self) -> None:
            return None

    class Trainer(trainer):  # type: ignore[misc]
        def _create_default_callbacks(self) -> list[Any]:
            """This job has no data set and reserves no CPU."""
            idle = ("DatasetsCallback", "PlacementGroupCleanerCallback")
            every = super()._create_default_callbacks()
            return [each for each in every if type(each).__name__ not in idle]

        def _initialize_and_run_controller(self, **arguments: Any) -> Any:
            """In this process. Workers call it only to list checkpoints, and there are none."""
            arguments["scaling_policy"] = WithoutAutoscaler(self.scaling_config)

            async def control() -> Any:
                controller = controller_class(**arguments)
                await controller.run()
                return controller.get_result()

            with replaced("ray.runtime_context:RuntimeContext", "current_actor", None):
                return asyncio.run(control())

    return Trainer
