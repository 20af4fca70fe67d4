"""The VAE as a Ray Train job.

Its workers share one node. The model is too small to gain from a network, and so training needs
no shared storage and opens no port beyond loopback. Each of Ray Train's helper processes
imports this file, so only the workers import torch.
"""

import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ray
import ray.train
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from raydesign.core.column_groups import ColumnGroup
from raydesign.core.types import Floats
from raydesign.distributed.internals import without_helpers
from raydesign.latent.space import FittedEncoder


def train_on_this_node(
    features: Floats,
    groups: Sequence[ColumnGroup],
    latent_dim: int,
    seed: int,
    workers: int,
    private: bool,
) -> FittedEncoder:
    # Not `TorchTrainer`, whose rendezvous listens on every interface: ours meet through a file.
    lean = without_helpers(DataParallelTrainer) if private else None
    with tempfile.TemporaryDirectory(prefix="raydesign-train-") as scratch:
        trainer = (lean or DataParallelTrainer)(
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
