"""Run whatever a results folder still lacks of a sweep."""

import functools
import itertools
import logging
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypeAlias

from raydesign.columns.costs import resolved
from raydesign.columns.encoding import Encoding
from raydesign.core.plugins import is_plugin
from raydesign.core.resources import Resources
from raydesign.designs.potential import Outcomes
from raydesign.distributed import shipping
from raydesign.distributed.loading import LoadedPast, load_past
from raydesign.distributed.runtime import cluster_cpus, ray_runtime
from raydesign.distributed.shard_actors import default_shard_count, population_actors
from raydesign.distributed.tasks import grid_sharding
from raydesign.distributed.train import fit_space
from raydesign.distributed.visibility import require_lasting
from raydesign.findings.comparison import DatasetFacts
from raydesign.latent.grid import Lattice, crowding_notes
from raydesign.latent.space import LatentSpace
from raydesign.sweep.dispatch import TrialContext, run_trials
from raydesign.sweep.prepare import OpenedDataset, SurveyedDataset, open_dataset, survey_dataset
from raydesign.sweep.records import TrialKey
from raydesign.sweep.spec import Spec
from raydesign.sweep.store import ResultsStore, digest
from raydesign.sweep.world import Offer, held_out
from raydesign.tables.folder import Folder
from raydesign.tables.table import Source

OnProgress: TypeAlias = Callable[[int, int], None]
"""Called with the trials finished and the trials in all."""
logger = logging.getLogger("raydesign")


def run_missing(
    spec: Spec,
    out: str | os.PathLike[str],
    resources: Resources,
    on_progress: OnProgress | None = None,
    source: Source = None,
) -> ResultsStore:
    """`source` is the table of a data set that has no path."""
    spec.require_known_names()
    require_lasting(os.fspath(out))
    datasets = [open_dataset(dataset, source) for dataset in spec.datasets]
    store = ResultsStore(out)
    first_format = store.claim(spec.stored(), _identity(spec, datasets))
    sweep = _Sweep(spec, store, resources, store.finished())
    total = len(datasets) * len(spec.latent_dim) * len(spec.resolution) * spec.trials
    missing = {d.spec.name: sum(1 for _ in sweep.missing(d.spec.name)) for d in datasets}
    done = total - sum(missing.values())
    if done:
        logger.info("%s of %s trials are already stored", f"{done:,}", f"{total:,}")
    if done == total:
        return store
    with ray_runtime(resources):
        logger.info("Reading the data")
        surveyed = [survey_dataset(d, spec, first_format) for d in datasets if missing[d.spec.name]]
        try:
            for record in itertools.chain.from_iterable(map(sweep.records, surveyed)):
                store.add(record)
                done += 1
                if on_progress:
                    on_progress(done, total)
        finally:
            store.flush()
    return store


def _identity(spec: Spec, datasets: Sequence[OpenedDataset]) -> dict[str, Any]:
    identity = spec.model_dump(exclude={"title", "trials", "datasets"}, exclude_defaults=True)
    for dataset in datasets:
        name = dataset.spec.name
        keys = dataset.spec.meaning() | dataset.spec.model_dump(
            include={"sizes", "rct_sizes"}, exclude_none=True
        )
        identity |= {f"{key} of {name}": value for key, value in keys.items()}
        identity[f"the data of {name}"] = dataset.fingerprint
    for name in filter(is_plugin, spec.named_code()):
        identity[f"the code of {name}"] = shipping.fingerprint(name)
    return identity


@dataclass(frozen=True)
class _Sweep:
    spec: Spec
    store: ResultsStore
    resources: Resources
    finished: set[TrialKey]

    def missing(self, name: str) -> Iterator[TrialKey]:
        spec = self.spec
        keys = itertools.product([name], spec.latent_dim, spec.resolution, range(spec.trials))
        return (key for key in itertools.starmap(TrialKey, keys) if key not in self.finished)

    def records(self, dataset: SurveyedDataset) -> Iterator[dict[str, Any]]:
        opened = dataset.opened
        space_of = functools.cache(functools.partial(self._space, dataset))
        for grid, keys in itertools.groupby(
            self.missing(opened.spec.name), key=lambda key: key[:3]
        ):
            space = space_of(grid[1])
            coding = replace(dataset.coding, encoding=Encoding.from_json(space.encoding))
            lattice = Lattice(space, grid[2])
            loaded = load_past(opened.table, dataset.survey, coding, lattice, dataset.division)
            facts = _facts(dataset, loaded)
            dataset.sizes.require_within(facts.pool_rows, opened.spec.name)
            x, y = loaded.grid.plane()
            cells = {"x": x.tolist(), "y": y.tolist(), "totals": loaded.tally.totals.tolist()}
            self.store.write_json(f"cells/{digest(grid)}.json", {"facts": asdict(facts), **cells})
            yield from self._run(dataset, loaded, keys)

    def _space(self, dataset: SurveyedDataset, latent_dim: int) -> LatentSpace:
        """Named by all that it was fitted from, so a saved one is never used for other data."""
        opened, seed, shared = dataset.opened, self.spec.seed, self.resources.grids
        name = digest([opened.fingerprint, opened.spec.meaning(), latent_dim, seed]) + ".npz"
        places = [
            (self.store.folder, f"grids/{name}"),
            *([(Folder(shared), name)] if shared else []),
        ]
        saved = [folder.read(path) for folder, path in places]
        content = next(filter(None, saved), None)
        if content is None:
            encoding, workers = dataset.coding.encoding, self.resources.vae_workers
            content = fit_space(dataset.features, encoding, latent_dim, seed, workers).to_bytes()
        space = LatentSpace.from_bytes(content, name)
        for (folder, path), found in zip(places, saved, strict=True):
            if not found:
                folder.write(path, content)
        return space

    def _run(
        self,
        dataset: SurveyedDataset,
        loaded: LoadedPast,
        keys: Iterator[TrialKey],
    ) -> Iterator[dict[str, Any]]:
        spec, resources = self.spec, self.resources
        shards = resources.shards or default_shard_count(int(loaded.tally.units.sum()))
        spare_cpus = max(1, cluster_cpus() // spec.trials)
        benchmark, direction = loaded.benchmark(), dataset.coding.reader.direction
        labels, costs = dataset.coding.reader.arms.shown, spec.costs_in(dataset.opened.spec)
        costs = costs and resolved(costs, dataset.opened.table)
        with population_actors(loaded.shards(shards)) as population:
            context = TrialContext(
                token=uuid.uuid4().hex,
                spec=spec,
                sizes=dataset.sizes,
                population=population,
                evaluation=dataset.evaluation,
                test_share=dataset.opened.spec.test_share,
                direction=direction,
                outcomes=Outcomes.of(population.pool(), direction.outcome_type),
                base_rates=tuple(loaded.tally.means.tolist()),
                offer=Offer(labels, costs, loaded.tally.mean_costs),
                sharding=grid_sharding(resources.grid_shards, spare_cpus),
                plugins=shipping.pack(spec.named_code()),
            )
            logger.info(
                "Running trials on %s, in %s cells",
                dataset.opened.spec.name,
                f"{len(loaded.grid):,}",
            )
            yield from run_trials(context, benchmark, keys)


def _facts(dataset: SurveyedDataset, loaded: LoadedPast) -> DatasetFacts:
    spec, tally, census = dataset.opened.spec, loaded.tally, dataset.census
    reader = dataset.coding.reader
    pool_rows, test_rows = int(tally.units.sum()), loaded.scored_rows
    if dataset.evaluation == "fresh":
        test_rows = sum(held_out(count, spec.test_share) for count in census.rows.tolist())
        pool_rows = round(dataset.supply.sum())
    found = [*loaded.grid.lattice.space.notes, *crowding_notes(tally.units)]
    for note in found:
        logger.warning(note)
    return DatasetFacts(
        rows=int(census.rows.sum()),
        pool_rows=pool_rows,
        test_rows=test_rows,
        evaluation=dataset.evaluation,
        outcome=reader.roles.outcome,
        outcome_type=reader.direction.outcome_type,
        arm_labels=reader.arms.shown,
        base_rates=tuple(reader.direction.outcomes(tally.means).tolist()),
        features=dataset.coding.encoding.columns,
        notes=(*filter(None, [spec.note]), *dataset.notes, *found),
        largest_rct=census.arms * float(dataset.supply.min()),
        doubts=dataset.doubts,
        effect=dataset.effect,
        arm_costs=tuple(spec.arm_costs or ()),
    )
