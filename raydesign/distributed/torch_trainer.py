"""The VAE as a Ray Train job.

Its workers share one node. The model is too small to gain from a network, and so training needs
no shared storage and opens no port beyond loopback. Each of Ray Train's helper processes
imports this file, so only the workers import torch.
"""

import asyncio
import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ray
import ray.train
from ray.train.v2._internal.execution.controller import TrainController
from ray.train.v2._internal.execution.scaling_policy import FixedScalingPolicy
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from raydesign.core.column_groups import ColumnGroup
from raydesign.core.types import Floats
from raydesign.distributed.internals import replaced
from raydesign.latent.space import FittedEncoder

_SETTINGS = {"RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0", "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.2"}
_IDLE_HELPERS = ("DatasetsCallback", "PlacementGroupCleanerCallback")


class _OnThisNode(FixedScalingPolicy):  # type: ignore[misc]
    """Asks no autoscaler for room, which would start one more process and wait for it."""

    def after_controller_start(self, train_run_context: Any) -> None:
        return None

    def _maybe_send_resource_request(self) -> None:
        return None


class _Trainer(DataParallelTrainer):  # type: ignore[misc]
    """Not `TorchTrainer`, whose rendezvous listens on every interface: ours meet through a file."""

    def _create_default_callbacks(self) -> list[Any]:
        """Each of these starts a process, and this job has no data set and reserves no CPU."""
        every = super()._create_default_callbacks()
        return [each for each in every if type(each).__name__ not in _IDLE_HELPERS]

    def _initialize_and_run_controller(self, **arguments: Any) -> Any:
        """In this process, which has nothing else to do. An actor would take seconds to start, and
        workers call it only to list checkpoints, of which there are none."""
        arguments["scaling_policy"] = _OnThisNode(self.scaling_config)

        async def control() -> Any:
            controller = TrainController(**arguments)
            await controller.run()
            return controller.get_result()

        with replaced("ray.runtime_context:RuntimeContext", "current_actor", None):
            return asyncio.run(control())


def train_on_this_node(
    features: Floats, groups: Sequence[ColumnGroup], latent_dim: int, seed: int, workers: int
) -> FittedEncoder:
    os.environ.update(_SETTINGS)
    with tempfile.TemporaryDirectory(prefix="raydesign-train-") as scratch:
        trainer = _Trainer(
            _train_loop,
            train_loop_config={
                "features": ray.put(features),
                "arguments": (groups, latent_dim, seed),
                "rendezvous": str(Path(scratch, "rendezvous")),
            },
            scaling_config=ray.train.ScalingConfig(
                num_workers=workers,
                # A worker must ask for something, and CPUs or memory may never come free.
                resources_per_worker={"CPU": 0, f"node:{ray.util.get_node_ip_address()}": 0.001},
                label_selector={"ray.io/node-id": ray.get_runtime_context().get_node_id()},
            ),
            run_config=ray.train.RunConfig(storage_path=scratch),
        )
        fitted: FittedEncoder = trainer.fit().return_value
        return fitted


def _train_loop(config: dict[str, Any]) -> FittedEncoder:
    import torch.distributed

    from raydesign.latent.training import Team, fit_encoder

    torch.set_num_threads(1)
    context = ray.train.get_context()
    rank, size = context.get_world_rank(), context.get_world_size()
    team = Team()
    if size > 1:
        os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
        store = torch.distributed.FileStore(  # type: ignore[attr-defined]
            config["rendezvous"], size
        )
        torch.distributed.init_process_group("gloo", store=store, rank=rank, world_size=size)
        team = Team(rank, size, torch.nn.parallel.DistributedDataParallel, _first_workers)
    groups, latent_dim, seed = config["arguments"]
    return fit_encoder(ray.get(config["features"]), groups, latent_dim, seed, team)


def _first_workers(value: float) -> float:
    import torch.distributed

    shared = torch.tensor([value], dtype=torch.float64)
    torch.distributed.broadcast(shared, src=0)
    return float(shared)
